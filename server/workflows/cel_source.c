/* The `cel` source: an expression over the input, and the requests and responses so far. */
#include "base/encoding.h"
#include "policy/cel/cel.h"
#include "server/workflows/value_sources.h"

static const CelField INPUTS[] = {
    {"requests", &CEL_OBJECT_TYPE}, {"responses", &CEL_OBJECT_TYPE}, {"input", &CEL_OBJECT_TYPE}};
static const CelEnvironment ENVIRONMENT = {INPUTS, COUNT_OF(INPUTS)};

static RESULT to_json(Arena *arena, CelValue value, unsigned depth, const Json **out);

static RESULT list_to_json(Arena *arena, CelValue value, unsigned depth, const Json **out)
{
    Json *array = json_new_array(arena);
    for (size_t i = 0; i < value.list.count; i++) {
        GUARD(to_json(arena, value.list.items[i], depth + 1, out));
        json_push(array, *out);
    }
    *out = array;
    return OK;
}

static RESULT map_to_json(Arena *arena, CelValue value, unsigned depth, const Json **out)
{
    Json *object = json_new_object(arena);
    for (size_t i = 0; i < value.map.count; i++) {
        const CelEntry *entry = &value.map.entries[i];
        ENSURE(entry->key.kind == CEL_STRING, ERR_INVALID, "the result has a map whose keys are not strings");
        GUARD(to_json(arena, entry->value, depth + 1, out));
        json_append(object, entry->key.text, *out);
    }
    *out = object;
    return OK;
}

/* NULL for a value that JSON cannot hold. */
static const Json *scalar_to_json(Arena *arena, CelValue value)
{
    switch (value.kind) {
    case CEL_NULL:
        return json_new_null();
    case CEL_BOOL:
        return json_new_bool(value.truth);
    case CEL_INT:
        return json_new_int(arena, value.integer);
    case CEL_UINT:
        return value.natural <= INT64_MAX ? json_new_int(arena, (int64_t)value.natural) : NULL;
    case CEL_DOUBLE:
        return json_new_double(arena, value.real);
    case CEL_STRING:
        return json_new_str(arena, value.text);
    case CEL_BYTES:
        return json_new_str(arena, base64_encode(arena, value.text, BASE64_STANDARD));
    case CEL_TIMESTAMP:
        return json_new_str(arena, time_format(arena, cel_to_time(value)));
    case CEL_DURATION:
        return json_new_str(arena, duration_format(arena, value.duration));
    default:
        return NULL;
    }
}

/* A list may hold one value many times over, so a cheap result can be vast as JSON. */
static RESULT to_json(Arena *arena, CelValue value, unsigned depth, const Json **out)
{
    ENSURE(depth <= JSON_MAX_DEPTH && arena_size(arena) <= 2 * CEL_MAX_MEMORY, ERR_INVALID, "the result is too large");
    if (value.kind == CEL_LIST)
        return list_to_json(arena, value, depth, out);
    if (value.kind == CEL_MAP)
        return map_to_json(arena, value, depth, out);
    *out = scalar_to_json(arena, value);
    ENSURE(*out != NULL, ERR_INVALID, "the result has a %s, which JSON cannot hold", cel_type_name(value));
    return OK;
}

static RESULT compile(Arena *arena, const Json *holder, const CelExpression **out)
{
    const Str text = json_get_str(holder, "expression");
    ENSURE(text.len > 0, ERR_INVALID, "missing required field \"expression\"");
    return cel_compile(arena, &ENVIRONMENT, text, out);
}

static RESULT compile_program(Arena *arena, const Json *parameters, const CelProgram **out)
{
    const Json *written = json_get(parameters, "variables");
    ENSURE(written == NULL || written->kind == JSON_ARRAY, ERR_INVALID, "\"variables\" must be a list");
    CelVariable *variables = ARENA_ARRAY(arena, CelVariable, json_count(written) + 1);
    ENSURE_ALLOCATED(variables);
    for (size_t i = 0; i < json_count(written); i++) {
        variables[i].name = json_get_str(json_at(written, i), "name");
        GUARD(compile(arena, json_at(written, i), &variables[i].expression));
    }
    const CelExpression *expression = NULL;
    GUARD(compile(arena, parameters, &expression));
    return cel_program_new(arena, variables, json_count(written), expression, out);
}

RESULT profile_evaluate_cel(const ProfileScope *scope, const Json *parameters, const Json **out)
{
    SCOPED(arena_free) Arena *scratch = arena_new(4096);
    ENSURE_ALLOCATED(scratch);
    const CelProgram *program = NULL;
    CelValue inputs[COUNT_OF(INPUTS)];
    CelValue result;
    GUARD(compile_program(scratch, parameters, &program));
    GUARD(cel_from_json(scratch, scope->requests, &inputs[0]));
    GUARD(cel_from_json(scratch, scope->responses, &inputs[1]));
    GUARD(cel_from_json(scratch, scope->input != NULL ? scope->input : json_new_object(scratch), &inputs[2]));
    GUARD(cel_run(scratch, program, inputs, &result, NULL));
    const Json *value = NULL;
    GUARD(to_json(scratch, result, 0, &value));
    GUARD(arena_check(scratch));
    *out = json_clone(scope->arena, value);
    return OK;
}
