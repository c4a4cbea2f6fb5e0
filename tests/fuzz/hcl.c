/* HCL, and its JSON form. */
#include "base/hcl/hcl.h"

#include "tests/fuzz/fuzz.h"

static void check_lines(const HclValue *value, size_t line_count)
{
    CHECK(value->line >= 1 && value->line <= line_count);
    for (size_t i = 0; i < value->count; i++)
        check_lines(&value->children[i], line_count);
}

static size_t count_lines(Str text)
{
    size_t count = 1;
    for (size_t i = 0; i < text.len; i++)
        count += text.ptr[i] == '\n';
    return count;
}

/* An escape such as `\xFF` makes a string that JSON cannot spell. */
static bool is_all_utf8(const HclValue *value)
{
    bool is_utf8 = str_is_utf8(value->key) && str_is_utf8(value->text);
    for (size_t i = 0; i < value->count; i++)
        is_utf8 = is_utf8 && is_all_utf8(&value->children[i]);
    return is_utf8;
}

/* Whatever was read can be written as JSON, which must read the same. */
static void check_json_form(Arena *arena, const Json *document)
{
    const Str text = exact_copy(arena, json_to_text(arena, document));
    const Json *as_json = NULL;
    const HclValue *as_hcl = NULL;
    CHECK_OK(json_parse(arena, text, NULL, &as_json));
    CHECK_OK(hcl_parse(arena, text, &as_hcl));
    CHECK(str_eq(json_to_text(arena, hcl_to_json(arena, as_hcl)), text));
}

/* A byte-order mark and a last line end change nothing. */
static void check_as_saved(Arena *arena, Str text, const Json *document)
{
    const Str mark = STR("\xEF\xBB\xBF");
    const Str saved = str_concat(arena, str_concat(arena, mark, str_without_prefix(text, mark)), STR("\r\n"));
    const HclValue *again = NULL;
    CHECK_OK(hcl_parse(arena, saved, &again));
    CHECK(json_same(hcl_to_json(arena, again), document));
}

void fuzz_one(Arena *arena, Str input)
{
    const HclValue *root = NULL;
    if (!is_accepted_discreetly(hcl_parse(arena, input, &root))) {
        CHECK(str_starts(str_of(error_message()), STR("line ")));
        return;
    }
    check_lines(root, count_lines(input));
    const Json *document = hcl_to_json(arena, root);
    if (is_all_utf8(root))
        check_json_form(arena, document);
    check_as_saved(arena, input, document);
    for (size_t labels = 0; labels <= HCL_MAX_LABELS; labels++) {
        HclBlocks blocks = {0};
        const bool is_found = is_accepted_discreetly(hcl_blocks(arena, root, "path", labels, &blocks));
        for (size_t i = 0; is_found && i < blocks.count; i++)
            CHECK(blocks.items[i].body->kind == JSON_OBJECT);
    }
}
