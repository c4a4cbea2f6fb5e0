#include "server/config/section.h"

#include <math.h>

/* Turns the HCL reader's "line N: cause" into "file:N: cause". */
static RESULT in_file(Result result, Str file)
{
    const Str message = str_of(error_message());
    if (!failed(result) || !str_starts(message, STR("line ")))
        return result;
    return FAIL(result.kind, "%.*s:%s", STR_ARG(file), str_without_prefix(message, STR("line ")).ptr);
}

static bool is_scalar(const HclValue *value)
{
    return value->kind != JSON_ARRAY && value->kind != JSON_OBJECT;
}

static RESULT open_body(Section *section, const HclValue *body)
{
    section->body = body;
    section->was_read = ARENA_ARRAY(section->arena, bool, body->count);
    return arena_check(section->arena);
}

RESULT section_parse(Arena *arena, Str file, Str text, StrList *warnings, Section *out)
{
    const HclValue *body = NULL;
    GUARD(in_file(hcl_parse(arena, text, &body), file));
    *out = (Section){.arena = arena, .warnings = warnings, .file = file, .is_json = hcl_is_json(text)};
    return open_body(out, body);
}

static RESULT add_block(const Section *parent, const HclBlock *block, Sections *list)
{
    Section *items = arena_grow(parent->arena, list->items, list->count, &list->capacity, sizeof(Section));
    ENSURE_ALLOCATED(items);
    list->items = items;
    Section *section = &items[list->count++];
    *section = *parent;
    for (size_t i = 0; i < HCL_MAX_LABELS; i++)
        section->labels[i] = str_copy(parent->arena, block->labels[i]);
    return open_body(section, block->body);
}

static RESULT add_labelled(const Section *parent, const HclBlock *outer, const char *key, size_t label_count,
                           Sections *list)
{
    const HclValue *type = hcl_get(outer->body, "type");
    if (label_count > 0 && type != NULL && type->kind == JSON_STRING) {
        GUARD(add_block(parent, outer, list));
        Section *added = &list->items[list->count - 1];
        GUARD(section_string(added, "type", &added->labels[0]));
        return label_count > 1 ? section_string(added, "path", &added->labels[1]) : OK;
    }
    HclBlocks blocks;
    GUARD(in_file(hcl_blocks_in(parent->arena, outer->body, key, label_count, &blocks), parent->file));
    /* Written without its labels, an empty block would vanish. */
    ENSURE(blocks.count > 0 || (parent->is_json && outer->body->count == 0), ERR_INVALID,
           "%.*s:%u: this \"%s\" block lacks a label", STR_ARG(parent->file), outer->body->line, key);
    for (size_t i = 0; i < blocks.count; i++)
        GUARD(add_block(parent, &blocks.items[i], list));
    return OK;
}

RESULT section_blocks(Section *section, const char *key, size_t label_count, Sections *out)
{
    *out = (Sections){0};
    for (size_t i = 0; i < section->body->count; i++) {
        const HclValue *member = &section->body->children[i];
        if (member->kind == JSON_NULL || !str_eq_fold(member->key, str_of(key)))
            continue;
        section->was_read[i] = true;
        SECTION_ENSURE(!is_scalar(member), section, key, "\"%s\" must be a block", key);
        HclBlocks outer;
        GUARD(in_file(hcl_blocks_in(section->arena, member, key, 0, &outer), section->file));
        for (size_t j = 0; j < outer.count; j++)
            GUARD(add_labelled(section, &outer.items[j], key, label_count, out));
    }
    return OK;
}

const HclValue *section_take(Section *section, const char *key)
{
    const HclValue *value = NULL;
    for (size_t i = 0; i < section->body->count; i++) {
        if (str_eq_fold(section->body->children[i].key, str_of(key))) {
            section->was_read[i] = true;
            value = &section->body->children[i];
        }
    }
    return value != NULL && value->kind != JSON_NULL ? value : NULL;
}

Str section_where(const Section *section, const char *key)
{
    unsigned line = section->body->line;
    for (size_t i = 0; key != NULL && i < section->body->count; i++)
        if (str_eq_fold(section->body->children[i].key, str_of(key)))
            line = section->body->children[i].line;
    return str_format(section->arena, "%.*s:%u", STR_ARG(section->file), line);
}

static RESULT scalar_text(const Section *section, const char *key, const HclValue *value, Str *out)
{
    SECTION_ENSURE(is_scalar(value), section, key, "\"%s\" cannot hold a list or block there", key);
    SECTION_ENSURE(!str_has_byte(value->text, '\0'), section, key, "\"%s\" holds a NUL byte", key);
    *out = str_copy(section->arena, value->text);
    return OK;
}

RESULT section_string(Section *section, const char *key, Str *out)
{
    const HclValue *value = section_take(section, key);
    return value != NULL ? scalar_text(section, key, value, out) : OK;
}

/* Callers take empty text for an absent key: templates write "" for a setting that was left out. */
static RESULT trimmed_text(Section *section, const char *key, Str *out)
{
    GUARD(section_string(section, key, out));
    *out = str_trim(*out);
    return OK;
}

RESULT section_bool(Section *section, const char *key, bool *out)
{
    Str text = STR_EMPTY;
    GUARD(trimmed_text(section, key, &text));
    SECTION_ENSURE(text.len == 0 || str_to_bool(text, out), section, key, "\"%s\" must be true or false", key);
    return OK;
}

/* Helm and other generators write 1048576 as 1.048576e+06. */
static bool is_whole_number(Arena *arena, Str text, int64_t *out)
{
    const Json *number = NULL;
    double real = 0;
    if (str_to_int(text, out))
        return true;
    if (failed(json_parse(arena, text, NULL, &number)) || !json_to_double(number, &real) || fabs(real) > 0x1p53)
        return false;
    *out = (int64_t)real;
    return (double)*out == real;
}

RESULT section_int(Section *section, const char *key, int64_t *out)
{
    Str text = STR_EMPTY;
    GUARD(trimmed_text(section, key, &text));
    SECTION_ENSURE(text.len == 0 || is_whole_number(section->arena, text, out), section, key,
                   "\"%s\" must be a whole number", key);
    return OK;
}

RESULT section_duration(Section *section, const char *key, Duration *out)
{
    Str text = STR_EMPTY;
    GUARD(trimmed_text(section, key, &text));
    SECTION_ENSURE(text.len == 0 || (duration_parse(text, out) && *out >= 0), section, key,
                   "\"%s\" must be a duration such as \"90s\" or \"24h\"", key);
    return OK;
}

RESULT section_strings(Section *section, const char *key, StrList *out)
{
    const HclValue *value = section_take(section, key);
    if (value == NULL)
        return OK;
    *out = (StrList){0};
    Str text = STR_EMPTY;
    if (value->kind == JSON_ARRAY) {
        for (size_t i = 0; i < value->count; i++) {
            GUARD(scalar_text(section, key, &value->children[i], &text));
            strlist_add(section->arena, out, text);
        }
        return OK;
    }
    GUARD(scalar_text(section, key, value, &text));
    const StrList parts = strlist_split(section->arena, text, ',');
    STRLIST_EACH (part, parts)
        strlist_add(section->arena, out, str_copy(section->arena, *part));
    return OK;
}

RESULT section_options(Section *section, Json *options)
{
    Arena *arena = section->arena;
    for (size_t i = 0; i < section->body->count; i++) {
        const HclValue *value = &section->body->children[i];
        const bool is_wanted = !section->was_read[i] && value->kind != JSON_NULL;
        section->was_read[i] = true;
        if (!is_wanted)
            continue;
        const Str key = str_copy(arena, value->key);
        Str text = STR_EMPTY;
        if (is_scalar(value))
            GUARD(scalar_text(section, key.ptr, value, &text));
        else
            text = json_to_text(arena, hcl_to_json(arena, value));
        json_set_key(options, key, json_new_str(arena, text));
    }
    return arena_check(arena);
}

void section_ignore(Section *section, const char *key, const char *reason)
{
    if (section_take(section, key) == NULL)
        return;
    const Str warning =
        str_format(section->arena, "%s: \"%s\" is ignored: %s", section_where(section, key).ptr, key, reason);
    strlist_add(section->arena, section->warnings, warning);
}

static bool matches_any(Str patterns, Str key)
{
    for (Str pattern; str_next(&patterns, ' ', &pattern);)
        if (str_glob(pattern, key))
            return true;
    return false;
}

RESULT section_finish(Section *section, const char *guarded)
{
    for (size_t i = 0; i < section->body->count; i++) {
        const HclValue *value = &section->body->children[i];
        if (section->was_read[i] || value->kind == JSON_NULL)
            continue;
        const Str problem = str_format(section->arena, "%.*s:%u: unknown or unsupported field \"%.*s\"",
                                       STR_ARG(section->file), value->line, STR_ARG(value->key));
        ENSURE(!matches_any(str_of(guarded), str_lower(section->arena, value->key)), ERR_INVALID,
               "%s, which is not safe to ignore", problem.ptr);
        strlist_add(section->arena, section->warnings, str_concat(section->arena, problem, STR(" is ignored")));
    }
    return OK;
}
