#include "server/profile/run.h"

#include "server/pipeline/pipeline.h"

/* A request with its values evaluated. */
typedef struct {
    Operation operation;
    Str path;
    Str token;
    const Json *data;
    bool may_fail;
} Step;

static RESULT evaluate_as(const ProfileScope *scope, const Json *written, const char *type, const Json **out)
{
    GUARD(profile_evaluate(scope, written, out));
    return profile_convert(scope->arena, *out, str_of(type), out);
}

static RESULT evaluate_field(const ProfileScope *scope, const ProfileRequest *request, const char *key,
                             const char *type, const Json **out)
{
    return error_context(evaluate_as(scope, json_get(request->fields, key), type, out), "%s", key);
}

static RESULT evaluate_when(const ProfileScope *scope, const Json *when, bool *out)
{
    const Json *value = json_new_bool(true);
    if (json_kind(when) != JSON_NULL)
        GUARD(error_context(evaluate_as(scope, when, "bool", &value), "when"));
    *out = json_as_bool(value);
    return OK;
}

static RESULT evaluate_step(const ProfileScope *scope, const ProfileRequest *request, Step *step)
{
    const Json *value = NULL;
    GUARD(evaluate_field(scope, request, "operation", "string", &value));
    ENSURE(operation_parse(value->text, &step->operation), ERR_INVALID,
           "\"operation\" must be create, read, update, patch, delete, list or scan");
    GUARD(evaluate_field(scope, request, "path", "string", &value));
    step->path = str_without_prefix(value->text, STR("/"));
    if (json_kind(json_get(request->fields, "token")) != JSON_NULL) {
        GUARD(evaluate_field(scope, request, "token", "string", &value));
        step->token = value->text;
    }
    GUARD(evaluate_field(scope, request, "allow_failure", "bool", &value));
    step->may_fail = json_as_bool(value);
    return evaluate_field(scope, request, "data", "map", &step->data);
}

static const Json *describe_step(Arena *arena, const Step *step)
{
    Json *record = json_new_object(arena);
    json_set_str(record, "operation", str_of(operation_name(step->operation)));
    json_set_str(record, "path", step->path);
    json_set_str(record, "client_token", step->token);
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

static void remember(Json *history, Str group, Str name, const Json *record)
{
    json_append((Json *)json_get_key(history, group), name, record);
}

static RESULT run_request(const ProfileRun *run, const ProfileScope *scope, Str group, const ProfileRequest *request)
{
    bool is_due = false;
    GUARD(evaluate_when(scope, json_get(request->fields, "when"), &is_due));
    if (!is_due)
        return OK;
    Step step = {.token = run->token};
    GUARD(evaluate_step(scope, request, &step));
    remember(scope->requests, group, request->name, describe_step(scope->arena, &step));

    Response response = {0};
    const Result result =
        pipeline_call(run->node, run->txn, step.token, step.operation, step.path, step.data, &response);
    const bool found_nothing = result.kind == ERR_NOT_FOUND && error_message()[0] == '\0';
    if (!failed(result) || found_nothing)
        remember(scope->responses, group, request->name, describe_response(scope->arena, &response));
    else if (step.may_fail && result.kind != ERR_CONFLICT && result.kind != ERR_WOULD_BLOCK)
        log_warn("profile", "%s: request \"%s\" failed, as it may: %s", request->where.ptr, request->name.ptr,
                 error_message());
    else
        return result;
    return txn_status(run->txn);
}

RESULT profile_run(const Profile *profile, const ProfileRun *run)
{
    Arena *arena = txn_arena(run->txn);
    const ProfileScope scope = {arena, run->host, profile->group_key, json_new_object(arena), json_new_object(arena)};
    for (size_t i = 0; i < profile->group_count; i++) {
        const ProfileGroup *group = &profile->groups[i];
        bool is_due = false;
        GUARD(error_context(evaluate_when(&scope, group->when, &is_due), "%s", group->where.ptr));
        json_append(scope.requests, group->name, json_new_object(arena));
        json_append(scope.responses, group->name, json_new_object(arena));
        GUARD(arena_check(arena));
        for (size_t j = 0; is_due && j < group->request_count; j++) {
            const ProfileRequest *request = &group->requests[j];
            GUARD(error_context(run_request(run, &scope, group->name, request), "%s: request \"%s\"",
                                request->where.ptr, request->name.ptr));
        }
    }
    return OK;
}
