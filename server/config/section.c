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

typedef struct {
    const Section *parent;
    const char *key;
    size_t label_count;
    Str labels[HCL_MAX_LABELS]; /* those on the way down */
    Sections *found;
} BlockSearch;

/* The keys `type` and `path` stand for the first two labels, where those are missing. */
static RESULT read_missing_label(const BlockSearch *search, Section *block, size_t position)
{
    const char *name = position == 0 ? "type" : "path";
    SECTION_ENSURE(block->body->count > 0, block, NULL, "this \"%s\" block lacks a label", search->key);
    SECTION_ENSURE(section_take(block, name) != NULL, block, NULL,
                   "\"%s\" must be a block with %zu label%s, or have a \"%s\"", search->key, search->label_count,
                   search->label_count == 1 ? "" : "s", name);
    return section_string(block, name, &block->labels[position]);
}

static RESULT add_block(const BlockSearch *search, const HclValue *body, size_t labels_seen)
{
    Arena *arena = search->parent->arena;
    Sections *list = search->found;
    Section *items = arena_grow(arena, list->items, list->count, &list->capacity, sizeof(Section));
    ENSURE_ALLOCATED(items);
    list->items = items;
    Section *block = &items[list->count++];
    *block = *search->parent;
    for (size_t i = 0; i < HCL_MAX_LABELS; i++)
        block->labels[i] = i < labels_seen ? str_copy(arena, search->labels[i]) : STR_EMPTY;
    GUARD(open_body(block, body));
    for (size_t i = labels_seen; i < search->label_count; i++)
        GUARD(read_missing_label(search, block, i));
    return OK;
}

/* JSON writes a label as a key, so an object holds labels if it holds nothing but objects and arrays. */
static bool holds_labels(const HclValue *object)
{
    for (size_t i = 0; i < object->count; i++)
        if (is_scalar(&object->children[i]))
            return false;
    return object->count > 0;
}

static RESULT find_blocks(BlockSearch *search, const HclValue *value, size_t labels_seen)
{
    const Section *parent = search->parent;
    ENSURE(!is_scalar(value), ERR_INVALID, "%.*s:%u: \"%s\" must be a block", STR_ARG(parent->file), value->line,
           search->key);
    const bool is_object = value->kind == JSON_OBJECT;
    const bool wants_label = labels_seen < search->label_count;
    /* Generators write {} for "no such blocks". */
    if (is_object && wants_label && labels_seen == 0 && value->count == 0 && parent->is_json)
        return OK;
    if (is_object && (!wants_label || !holds_labels(value)))
        return add_block(search, value, labels_seen);
    for (size_t i = 0; i < value->count; i++) {
        if (is_object)
            search->labels[labels_seen] = value->children[i].key;
        GUARD(find_blocks(search, &value->children[i], labels_seen + is_object));
    }
    return OK;
}

RESULT section_blocks(Section *section, const char *key, size_t label_count, Sections *out)
{
    *out = (Sections){0};
    BlockSearch search = {section, key, label_count, .found = out};
    for (size_t i = 0; i < section->body->count; i++) {
        const HclValue *member = &section->body->children[i];
        if (member->kind == JSON_NULL || !str_eq_fold(member->key, str_of(key)))
            continue;
        section->was_read[i] = true;
        GUARD(find_blocks(&search, member, 0));
    }
    return OK;
}

RESULT section_skip_labels(Section *block)
{
    while (block->body->count == 1 && block->body->children->is_label)
        GUARD(open_body(block, block->body->children));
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

static RESULT scalar_text(const Section *section, const char *key, const HclValue *value, NumberForm form, Str *out)
{
    SECTION_ENSURE(is_scalar(value), section, key, "\"%s\" cannot hold a list or block there", key);
    SECTION_ENSURE(!str_has_byte(value->text, '\0'), section, key, "\"%s\" holds a NUL byte", key);
    Arena *arena = section->arena;
    const bool decodes = form == NUMBERS_DECODED && value->kind == JSON_NUMBER;
    *out = str_copy(arena, decodes ? json_to_text(arena, hcl_decode(arena, value)) : value->written);
    return OK;
}

RESULT section_string(Section *section, const char *key, Str *out)
{
    const HclValue *value = section_take(section, key);
    Str text = STR_EMPTY;
    if (value != NULL)
        GUARD(scalar_text(section, key, value, NUMBERS_AS_WRITTEN, &text));
    if (text.len > 0)
        *out = text;
    return OK;
}

/* Sets `number` if the value is one, and not in quotes. */
static RESULT decoded_text(Section *section, const char *key, Str *text, const Json **number)
{
    const HclValue *value = section_take(section, key);
    *text = STR_EMPTY;
    *number = value != NULL && value->kind == JSON_NUMBER ? hcl_decode(section->arena, value) : NULL;
    if (value != NULL)
        GUARD(scalar_text(section, key, value, NUMBERS_DECODED, text));
    *text = str_trim(*text);
    return OK;
}

RESULT section_bool(Section *section, const char *key, bool *out)
{
    Str text;
    const Json *number = NULL;
    GUARD(decoded_text(section, key, &text, &number));
    if (number != NULL)
        *out = !str_is(text, "0");
    else
        SECTION_ENSURE(text.len == 0 || str_to_bool(text, out), section, key, "\"%s\" must be true or false", key);
    return OK;
}

/* Helm and other generators write 1048576 as 1.048576e+06, in quotes too. */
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
    Str text;
    const Json *number = NULL;
    GUARD(decoded_text(section, key, &text, &number));
    SECTION_ENSURE(text.len == 0 || is_whole_number(section->arena, text, out), section, key,
                   "\"%s\" must be a whole number", key);
    return OK;
}

#define NOT_A_DURATION "\"%s\" must be a duration such as \"90s\" or \"24h\""

static RESULT read_signed_duration(Section *section, const char *key, Duration *out)
{
    const HclValue *value = section_take(section, key);
    if (value == NULL || (is_scalar(value) && str_trim(value->text).len == 0))
        return OK;
    SECTION_ENSURE(is_scalar(value) && hcl_to_duration(value, out), section, key, NOT_A_DURATION, key);
    return OK;
}

RESULT section_duration(Section *section, const char *key, Duration *out)
{
    GUARD(read_signed_duration(section, key, out));
    SECTION_ENSURE(*out >= 0, section, key, NOT_A_DURATION, key);
    return OK;
}

RESULT section_positive_duration(Section *section, const char *key, Duration *out)
{
    Duration duration = 0;
    GUARD(read_signed_duration(section, key, &duration));
    if (duration < 0)
        section_ignore(section, key, "it is negative");
    if (duration > 0)
        *out = duration;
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
            GUARD(scalar_text(section, key, &value->children[i], NUMBERS_AS_WRITTEN, &text));
            strlist_add(section->arena, out, text);
        }
        return OK;
    }
    GUARD(scalar_text(section, key, value, NUMBERS_AS_WRITTEN, &text));
    const StrList parts = strlist_split(section->arena, text, ',');
    STRLIST_EACH (part, parts)
        strlist_add(section->arena, out, str_copy(section->arena, *part));
    return OK;
}

RESULT section_options(Section *section, NumberForm form, Json *options)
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
            GUARD(scalar_text(section, key.ptr, value, form, &text));
        else
            text = json_to_text(arena, hcl_decode(arena, value));
        json_set_key(options, key, json_new_str(arena, text));
    }
    return arena_check(arena);
}

void section_warn(Section *section, const char *key, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const Str warning = str_vformat(section->arena, format, arguments);
    va_end(arguments);
    strlist_add(section->arena, section->warnings,
                str_format(section->arena, "%s: %s", section_where(section, key).ptr, warning.ptr));
}

void section_ignore(Section *section, const char *key, const char *reason)
{
    if (section_take(section, key) != NULL)
        section_warn(section, key, "\"%s\" is ignored: %s", key, reason);
}

RESULT section_finish(Section *section, IsUnsafeToIgnore is_unsafe)
{
    for (size_t i = 0; i < section->body->count; i++) {
        const HclValue *value = &section->body->children[i];
        if (section->was_read[i] || value->kind == JSON_NULL)
            continue;
        const Str problem = str_format(section->arena, "%.*s:%u: unknown or unsupported field \"%.*s\"",
                                       STR_ARG(section->file), value->line, STR_ARG(value->key));
        ENSURE(is_unsafe == NULL || !is_unsafe(str_lower(section->arena, value->key), value), ERR_INVALID,
               "%s, which is not safe to ignore", problem.ptr);
        strlist_add(section->arena, section->warnings, str_concat(section->arena, problem, STR(" is ignored")));
    }
    return OK;
}

bool section_any_key(UNUSED Str key, UNUSED const HclValue *value)
{
    return true;
}
