#include "server/workflows/input_fields.h"

#include "api/routes/route.h"
#include "base/encoding.h"
#include "policy/policy_parser.h"
#include "server/workflows/value_sources.h"

#define MAX_LABELS 2

typedef struct {
    const char *name;
    FieldType type;
    unsigned flags;
    RESULT (*refine)(Arena *arena, const Json *value, const Json **out);
} InputType;

typedef struct InputField {
    Field field;
    const InputType *type;
    bool is_required;
    const Json *fallback;
    const Json *allowed; /* converted; any value will do if it is empty */
} InputField;

static RESULT as_name(UNUSED Arena *arena, const Json *value, UNUSED const Json **out)
{
    ENSURE(value->text.len > 0 && route_is_name(value->text), ERR_INVALID,
           "a name has letters, digits and _, with - and . inside");
    return OK;
}

static RESULT as_list(Arena *arena, const Json *value, const Json **out)
{
    Json *list = json_new_array(arena);
    json_push(list, value);
    *out = value->kind == JSON_ARRAY ? value : list;
    return OK;
}

static RESULT as_float(Arena *arena, const Json *value, const Json **out)
{
    return profile_convert(arena, value, STR("float64"), out);
}

static RESULT as_time(Arena *arena, const Json *value, const Json **out)
{
    Time time = 0;
    ENSURE(value->text.len > 0 && !failed(policy_parse_expiration(value->text, &time)), ERR_INVALID,
           "a time is in RFC 3339 form, or seconds since the epoch");
    *out = json_new_str(arena, time_format(arena, time));
    return OK;
}

static const InputType TYPES[] = {
    {"string", FIELD_STRING},
    {"lower_case_string", FIELD_STRING, FIELD_LOWERCASE},
    {"name_string", FIELD_STRING, .refine = as_name},
    {"time", FIELD_STRING, .refine = as_time},
    {"int", FIELD_INT},
    {"int64", FIELD_INT},
    {"float", FIELD_ANY, .refine = as_float},
    {"bool", FIELD_BOOL},
    {"duration_second", FIELD_DURATION},
    {"signed_duration_second", FIELD_SIGNED_DURATION},
    {"map", FIELD_OBJECT},
    {"kv_pairs", FIELD_STRING_MAP},
    {"slice", FIELD_ANY, .refine = as_list},
    {"string_slice", FIELD_STRING_LIST},
    {"comma_string_slice", FIELD_STRINGS},
    {"comma_int_slice", FIELD_INTS},
};

static const InputType *type_named(Str name)
{
    for (const InputType *type = TYPES; type < TYPES + COUNT_OF(TYPES); type++) {
        if (str_is(name, type->name))
            return type;
    }
    return NULL;
}

static RESULT convert(Arena *arena, const InputField *field, const Json *value, const Json **out)
{
    GUARD(field_convert(arena, &field->field, value, out));
    GUARD(arena_check(arena));
    return field->type->refine != NULL
               ? error_context(field->type->refine(arena, *out, out), "field \"%s\"", field->field.name)
               : OK;
}

static RESULT read_values(Arena *arena, const Json *body, InputField *field)
{
    const Json *value = NULL;
    GUARD(profile_convert(arena, json_get(body, "required"), STR("bool"), &value));
    field->is_required = json_as_bool(value);
    if (json_kind(json_get(body, "default")) != JSON_NULL)
        GUARD(convert(arena, field, json_get(body, "default"), &field->fallback));
    const Json *written = json_get(body, "allowed_values");
    ENSURE(written == NULL || written->kind == JSON_ARRAY, ERR_INVALID, "\"allowed_values\" must be a list");
    Json *allowed = json_new_array(arena);
    JSON_EACH_ITEM (item, written) {
        GUARD(convert(arena, field, item, &value));
        json_push(allowed, value);
    }
    field->allowed = allowed;
    return OK;
}

/* The labels stand for whichever of `type` and `name` the body lacks, in that order. */
static RESULT add_field(Arena *arena, const Json *body, const Str labels[MAX_LABELS + 1], ProfileInput *input)
{
    static const char *const KEYS[] = {"type",     "name",       "default", "description",
                                       "required", "deprecated", "query",   "allowed_values"};
    size_t known = 0;
    for (size_t i = 0; i < COUNT_OF(KEYS); i++)
        known += json_get(body, KEYS[i]) != NULL;
    ENSURE(known == json_count(body), ERR_INVALID, "a field has an unknown key");
    const bool has_type = json_get(body, "type") != NULL;
    const InputType *type = type_named(has_type ? json_get_str(body, "type") : labels[0]);
    const Str name_label = has_type ? labels[0] : labels[1];
    const Str name = str_copy(arena, json_get(body, "name") != NULL ? json_get_str(body, "name") : name_label);
    ENSURE(name.len > 0 && !str_has_byte(name, '\0'), ERR_INVALID, "a field needs a type and a name");
    ENSURE(type != NULL, ERR_INVALID, "unknown field type for \"%s\"", name.ptr);
    ENSURE(input->count < PROFILE_MAX_INPUTS, ERR_INVALID, "more than %d fields", PROFILE_MAX_INPUTS);
    for (size_t i = 0; i < input->count; i++)
        ENSURE(!str_is(name, input->fields[i].field.name), ERR_INVALID, "duplicate field \"%s\"", name.ptr);

    InputField *fields = arena_grow(arena, input->fields, input->count, &input->capacity, sizeof *fields);
    ENSURE_ALLOCATED(fields);
    input->fields = fields;
    fields[input->count] = (InputField){{name.ptr, type->type, .flags = type->flags}, type};
    return read_values(arena, body, &fields[input->count++]);
}

static bool has_text(const HclValue *body, const char *key)
{
    const HclValue *value = hcl_get(body, key);
    return value != NULL && value->kind == JSON_STRING;
}

static RESULT read_fields(Arena *arena, const HclValue *value, Str labels[MAX_LABELS + 1], size_t depth,
                          ProfileInput *input)
{
    HclBlocks blocks;
    GUARD(hcl_blocks_in(arena, value, "field", 0, &blocks));
    for (size_t i = 0; i < blocks.count; i++) {
        const HclValue *body = blocks.items[i].body;
        if (depth == MAX_LABELS || body->count == 0 || has_text(body, "type") || has_text(body, "name")) {
            labels[depth] = STR_EMPTY;
            GUARD(add_field(arena, hcl_to_json(arena, body), labels, input));
            continue;
        }
        for (size_t j = 0; j < body->count; j++) {
            labels[depth] = body->children[j].key;
            GUARD(read_fields(arena, &body->children[j], labels, depth + 1, input));
        }
    }
    return OK;
}

Result profile_input_read(Section *block, ProfileInput *input)
{
    for (size_t i = 0; i < block->body->count; i++) {
        const HclValue *member = &block->body->children[i];
        Str labels[MAX_LABELS + 1] = {0};
        if (str_eq_fold(member->key, STR("field")))
            GUARD(error_context(read_fields(block->arena, member, labels, 0, input), "%s:%u", block->file.ptr,
                                member->line));
    }
    (void)section_take(block, "field");
    return section_finish(block, section_any_key);
}

static RESULT check_field(Arena *arena, const InputField *field, const Json *sent, const Json **out)
{
    *out = field->fallback;
    if (json_kind(sent) == JSON_NULL) {
        ENSURE(!field->is_required, ERR_INVALID, "missing required field \"%s\"", field->field.name);
        return OK;
    }
    GUARD(convert(arena, field, sent, out));
    bool is_allowed = json_count(field->allowed) == 0;
    JSON_EACH_ITEM (allowed, field->allowed)
        is_allowed = is_allowed || json_same(allowed, *out);
    ENSURE(is_allowed, ERR_INVALID, "field \"%s\" has none of its allowed values", field->field.name);
    return OK;
}

Result profile_input_check(Arena *arena, const ProfileInput *input, const Json *sent, const Json **given,
                           const Json **declared)
{
    Json *values = json_copy_object(arena, sent);
    Json *all = json_new_object(arena);
    for (size_t i = 0; i < input->count; i++) {
        const InputField *field = &input->fields[i];
        const Json *value = NULL;
        GUARD(check_field(arena, field, json_get(sent, field->field.name), &value));
        if (value != NULL)
            json_set(values, field->field.name, value);
        fields_show(arena, (const Field[]){field->field, {0}}, values, all);
    }
    *given = values;
    *declared = all;
    return arena_check(arena);
}
