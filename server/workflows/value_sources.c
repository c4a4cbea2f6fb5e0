#include "server/workflows/value_sources.h"

#include <stdlib.h>

#include "base/os/file.h"
#include "base/template/template.h"

static RESULT required_text(const ProfileScope *scope, const Json *parameters, const char *key, Str *out)
{
    *out = str_copy(scope->arena, json_get_str(parameters, key));
    ENSURE(out->len > 0, ERR_INVALID, "missing required field \"%s\"", key);
    return OK;
}

static RESULT from_environment(const ProfileScope *scope, const Json *parameters, const Json **out)
{
    Str name;
    const Json *is_required = NULL;
    GUARD(required_text(scope, parameters, "env_var", &name));
    GUARD(profile_convert(scope->arena, json_get(parameters, "require_present"), STR("bool"), &is_required));
    const char *value = getenv(name.ptr);
    ENSURE(value != NULL || !json_as_bool(is_required), ERR_INVALID, "the environment variable %s is not set",
           name.ptr);
    *out = json_new_str(scope->arena, str_of(value));
    return OK;
}

static RESULT from_file(const ProfileScope *scope, const Json *parameters, const Json **out)
{
    ProfileLocalAccess *local_access = scope->local_access;
    Str path;
    GUARD(required_text(scope, parameters, "path", &path));
    *out = strmap_get(&local_access->files, path);
    if (*out != NULL)
        return OK;
    Str text;
    GUARD(file_read_text(local_access->arena, path, FILE_DEFAULT_LIMIT, &text));
    ENSURE(str_is_utf8(text), ERR_INVALID, "%s is not UTF-8 text", path.ptr);
    *out = json_new_str(local_access->arena, text);
    ENSURE_ALLOCATED(*out);
    return strmap_put(local_access->arena, &local_access->files, str_copy(local_access->arena, path), (void *)*out);
}

static RESULT select_field(Arena *arena, const Json *value, const Json *selector, const Json **out)
{
    const Json *steps = NULL;
    GUARD(profile_convert(arena, selector, STR("[]string"), &steps));
    JSON_EACH_ITEM (step, steps) {
        int64_t index = 0;
        const bool is_index = json_kind(value) == JSON_ARRAY && str_to_int(step->text, &index) && index >= 0;
        value = is_index ? json_at(value, (size_t)index) : json_get_key(value, step->text);
        ENSURE(value != NULL, ERR_INVALID, "\"field_selector\" finds no \"%.*s\"", STR_ARG(step->text));
    }
    *out = value;
    return OK;
}

static RESULT from_history(const ProfileScope *scope, const Json *history, const char *name_key, const Json *parameters,
                           const Json **out)
{
    Str group;
    Str name;
    GUARD(required_text(scope, parameters, str_format(scope->arena, "%s_name", scope->group_key).ptr, &group));
    GUARD(required_text(scope, parameters, name_key, &name));
    const Json *record = json_get_key(json_get_key(history, group), name);
    ENSURE(record != NULL, ERR_INVALID, "no request \"%s\" of \"%s\" has succeeded before this one", name.ptr,
           group.ptr);
    return select_field(scope->arena, record, json_get(parameters, "field_selector"), out);
}

static RESULT from_request(const ProfileScope *scope, const Json *parameters, const Json **out)
{
    return from_history(scope, scope->requests, "request_name", parameters, out);
}

static RESULT from_response(const ProfileScope *scope, const Json *parameters, const Json **out)
{
    return from_history(scope, scope->responses, "response_name", parameters, out);
}

static RESULT from_input(const ProfileScope *scope, const Json *parameters, const Json **out)
{
    Str name;
    GUARD(required_text(scope, parameters, "field_name", &name));
    *out = json_get_key(scope->declared, name);
    ENSURE(*out != NULL, ERR_INVALID, "no \"input\" block declares the field \"%s\"", name.ptr);
    return OK;
}

static RESULT from_template(const ProfileScope *scope, const Json *parameters, const Json **out)
{
    Str text;
    const Json *given = NULL;
    const Template *template = NULL;
    GUARD(required_text(scope, parameters, "template", &text));
    GUARD(profile_convert(scope->arena, json_get(parameters, "data"), STR("map"), &given));
    GUARD(template_parse(scope->arena, text, &template));

    Json *data = json_copy_object(scope->arena, given);
    json_set(data, "requests", scope->requests);
    json_set(data, "responses", scope->responses);
    if (scope->input != NULL)
        json_set(data, "input", scope->input);
    GUARD(template_fill(scope->arena, template, data, &text));
    *out = json_new_str(scope->arena, text);
    return OK;
}

typedef struct {
    const char *name;
    RESULT (*yield)(const ProfileScope *scope, const Json *parameters, const Json **out);
    bool needs_local_access;
    bool needs_input;
} Source;

static const Source SOURCES[] = {
    {.name = "env", .yield = from_environment, .needs_local_access = true},
    {.name = "file", .yield = from_file, .needs_local_access = true},
    {.name = "input", .yield = from_input, .needs_input = true},
    {.name = "request", .yield = from_request},
    {.name = "response", .yield = from_response},
    {.name = "template", .yield = from_template},
    {.name = "cel", .yield = profile_evaluate_cel},
};

/* Sources can repeat and nest each other's values, so a short workflow could otherwise build a vast one. */
static RESULT count_yield(ProfileScope *scope, const Json *value, unsigned depth)
{
    const bool is_text = json_kind(value) == JSON_STRING || json_kind(value) == JSON_NUMBER;
    scope->bytes_yielded += sizeof(Json *) + (is_text ? value->text.len : 0);
    ENSURE(scope->bytes_yielded <= PROFILE_MAX_YIELD_BYTES && depth <= PROFILE_MAX_YIELD_DEPTH, ERR_INVALID,
           "the workflow's values are too large or too deeply nested");
    JSON_EACH_ITEM (item, value)
        GUARD(count_yield(scope, item, depth + 1));
    JSON_EACH_MEMBER (member, value) {
        scope->bytes_yielded += member->key.len;
        GUARD(count_yield(scope, member->value, depth + 1));
    }
    return OK;
}

static RESULT evaluate_source(ProfileScope *scope, const Json *parameters, const Json **out)
{
    Str name;
    Str type;
    ENSURE(scope->local_access != NULL || ++scope->sources_evaluated <= PROFILE_MAX_SOURCES, ERR_INVALID,
           "more than %d sources", PROFILE_MAX_SOURCES);
    GUARD(required_text(scope, parameters, "eval_source", &name));
    GUARD(required_text(scope, parameters, "eval_type", &type));
    for (const Source *source = SOURCES; source < SOURCES + COUNT_OF(SOURCES); source++) {
        if (!str_is(name, source->name) || (source->needs_local_access && scope->local_access == NULL) ||
            (source->needs_input && scope->input == NULL))
            continue;
        const Json *value = NULL;
        GUARD(error_context(source->yield(scope, parameters, &value), "source \"%s\"", source->name));
        if (scope->local_access == NULL)
            GUARD(count_yield(scope, value, 0));
        return profile_convert(scope->arena, value, type, out);
    }
    return FAIL(ERR_INVALID, "unknown value for \"eval_source\"");
}

static RESULT evaluate(ProfileScope *scope, const Json *written, const Json **out);

static RESULT evaluate_object(ProfileScope *scope, const Json *written, const Json **out)
{
    Json *object = json_new_object(scope->arena);
    JSON_EACH_MEMBER (member, written) {
        const Json *value = NULL;
        GUARD(error_context(evaluate(scope, member->value, &value), "%.*s", STR_ARG(member->key)));
        json_append(object, member->key, value);
    }
    *out = object;
    const bool is_source = json_get(written, "eval_source") != NULL || json_get(written, "eval_type") != NULL;
    return is_source ? evaluate_source(scope, object, out) : OK;
}

static RESULT evaluate(ProfileScope *scope, const Json *written, const Json **out)
{
    *out = written;
    if (json_kind(written) == JSON_OBJECT)
        return evaluate_object(scope, written, out);
    if (json_kind(written) != JSON_ARRAY)
        return OK;
    Json *array = json_new_array(scope->arena);
    JSON_EACH_ITEM (item, written) {
        const Json *value = NULL;
        GUARD(evaluate(scope, item, &value));
        json_push(array, value);
    }
    *out = array;
    return OK;
}

RESULT profile_evaluate_as(ProfileScope *scope, const Json *written, const char *type, const Json **out)
{
    GUARD(evaluate(scope, written, out));
    return profile_convert(scope->arena, *out, str_of(type), out);
}
