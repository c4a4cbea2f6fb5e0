#include "server/workflows/profile_runner.h"

#include "base/log.h"

static RESULT evaluate_field(ProfileScope *scope, const ProfileRequest *request, const char *key, const char *type,
                             const Json **out)
{
    return error_context(profile_evaluate_as(scope, json_get(request->fields, key), type, out), "%s", key);
}

static RESULT evaluate_when(ProfileScope *scope, const Json *when, bool *out)
{
    const Json *value = json_new_bool(true);
    if (json_kind(when) != JSON_NULL)
        GUARD(error_context(profile_evaluate_as(scope, when, "bool", &value), "when"));
    *out = json_as_bool(value);
    return OK;
}

/* The one header that a step can have, which is the same as putting the namespace before the path. */
static RESULT apply_headers(Arena *arena, const Json *headers, ProfileStep *step)
{
    ENSURE(json_count(headers) <= 1, ERR_INVALID, "headers: only X-Vault-Namespace is supported");
    JSON_EACH_MEMBER (header, headers) {
        const Json *values = NULL;
        GUARD(profile_convert(arena, header->value, STR("[]string"), &values));
        ENSURE(str_eq_fold(header->key, STR("x-vault-namespace")) && json_count(values) == 1, ERR_INVALID,
               "headers: only X-Vault-Namespace is supported, with one value");
        const Str ns = str_trim_byte(json_as_str(json_at(values, 0)), '/');
        if (ns.len > 0 && !str_is(ns, "root"))
            step->path = str_concat(arena, str_concat(arena, ns, STR("/")), step->path);
    }
    return OK;
}

static RESULT evaluate_step(ProfileScope *scope, const ProfileRequest *request, ProfileStep *step)
{
    const Json *value = NULL;
    GUARD(evaluate_field(scope, request, "operation", "string", &value));
    ENSURE(operation_parse(value->text, &step->operation), ERR_INVALID,
           "\"operation\" must be create, read, update, patch, delete, list or scan");
    GUARD(evaluate_field(scope, request, "path", "string", &value));
    step->path = str_without_prefix(value->text, STR("/"));
    GUARD(evaluate_field(scope, request, "headers", "map", &value));
    GUARD(apply_headers(scope->arena, value, step));
    if (json_kind(json_get(request->fields, "token")) != JSON_NULL) {
        GUARD(evaluate_field(scope, request, "token", "string", &value));
        step->token = &value->text;
    }
    GUARD(evaluate_field(scope, request, "allow_failure", "bool", &value));
    step->may_fail = json_as_bool(value);
    return evaluate_field(scope, request, "data", "map", &step->data);
}

static const Json *describe_step(Arena *arena, const ProfileStep *step, Str usual_token)
{
    Json *record = json_new_object(arena);
    json_set_str(record, "operation", str_of(operation_name(step->operation)));
    json_set_str(record, "path", step->path);
    json_set_str(record, "client_token", step->token != NULL ? *step->token : usual_token);
    json_set(record, "data", step->data);
    json_set(record, "map", step->data); /* OpenBao's name for it */
    return record;
}

static const Json *describe_response(Arena *arena, const Response *response)
{
    if (response_is_empty(response))
        return json_new_null();
    Json *record = json_new_object(arena);
    json_set(record, "data", response->data);
    json_set(record, "auth", response->auth);
    json_set(record, "wrap_info", response->wrap_info);
    json_set_strings(record, "warnings", response->warnings);
    return record;
}

static void add_to_history(Json *history, Str group, Str name, const Json *record)
{
    json_append((Json *)json_get_key(history, group), name, record);
}

static RESULT run_request(ProfileRun *run, Str group, const ProfileRequest *request)
{
    ProfileScope *scope = &run->scope;
    bool should_run = false;
    GUARD(evaluate_when(scope, json_get(request->fields, "when"), &should_run));
    if (!should_run)
        return OK;
    ProfileStep step = {0};
    GUARD(evaluate_step(scope, request, &step));
    add_to_history(scope->requests, group, request->name, describe_step(scope->arena, &step, run->token));

    Response response = {0};
    const Result result = run->send(run, &step, &response);
    GUARD(txn_status(run->txn));
    if (!failed(result))
        add_to_history(scope->responses, group, request->name, describe_response(scope->arena, &response));
    else if (!step.may_fail || result.kind == ERR_CONFLICT || result.kind == ERR_WOULD_BLOCK)
        return result;
    else if (scope->local_access != NULL) /* a workflow's failures are in the audit log */
        log_warn("profile", "%s: request \"%s\" failed, as it may: %s", request->where.ptr, request->name.ptr,
                 error_message());
    return OK;
}

RESULT profile_run(const Profile *profile, ProfileRun *run)
{
    Arena *arena = txn_arena(run->txn);
    ProfileScope *scope = &run->scope;
    scope->arena = arena;
    scope->group_key = profile->group_key;
    scope->requests = json_new_object(arena);
    scope->responses = json_new_object(arena);
    for (size_t i = 0; i < profile->group_count; i++) {
        const ProfileGroup *group = &profile->groups[i];
        bool should_run = false;
        GUARD(error_context(evaluate_when(scope, group->when, &should_run), "%s", group->where.ptr));
        json_append(scope->requests, group->name, json_new_object(arena));
        json_append(scope->responses, group->name, json_new_object(arena));
        GUARD(arena_check(arena));
        for (size_t j = 0; should_run && j < group->request_count; j++) {
            const ProfileRequest *request = &group->requests[j];
            GUARD(error_context(run_request(run, group->name, request), "%s: request \"%s\"", request->where.ptr,
                                request->name.ptr));
        }
    }
    return OK;
}
