/* sys/transaction: many requests that commit together or not at all. */
#include "server/pipeline/subrequests.h"
#include "server/sys/routes.h"

typedef struct {
    Subrequest request;
    Str tolerated;
} Item;

static const Field ITEM_FIELDS[] = {
    {"operation", FIELD_STRING}, {"path", FIELD_STRING},     {"data", FIELD_OBJECT},       {"cas", FIELD_INT},
    {"login", FIELD_OBJECT},     {"tolerate", FIELD_STRING}, {"wrap_ttl", FIELD_DURATION}, {0},
};
static const Field LOGIN_FIELDS[] = {{"path", FIELD_STRING}, {"data", FIELD_OBJECT}, {0}};

/* A misspelt `login` or `cas` must be an error, not be ignored. */
static RESULT check_members(Arena *arena, const Json *sent, const Field *fields, const Json **out)
{
    ENSURE(json_kind(sent) == JSON_OBJECT, ERR_INVALID, "must be an object");
    Json *checked = json_new_object(arena);
    JSON_EACH_MEMBER (member, sent) {
        const Field *field = route_field(&(Route){.fields = fields}, member->key);
        ENSURE(field != NULL, ERR_INVALID, "has an unknown member \"%.*s\"", STR_ARG(str_slice(member->key, 0, 64)));
        const Json *value = member->value;
        if (value->kind != JSON_NULL)
            GUARD(field_convert(arena, field, value, &value));
        if (value->kind != JSON_NULL)
            json_append(checked, member->key, value);
    }
    ENSURE(json_get_str(checked, "path").len > 0, ERR_INVALID, "missing \"path\"");
    *out = checked;
    return OK;
}

static RESULT read_login(Arena *arena, const Json *sent, Subrequest *request)
{
    const Json *login = NULL;
    GUARD(check_members(arena, sent, LOGIN_FIELDS, &login));
    request->login_path = json_get_str(login, "path");
    request->login_data = json_copy_object(arena, json_get(login, "data"));
    return arena_check(arena);
}

static RESULT read_item(const Request *parent, const Json *sent, Item *out)
{
    const Json *item = NULL;
    GUARD(check_members(parent->arena, sent, ITEM_FIELDS, &item));
    out->tolerated = json_get_str(item, "tolerate");
    out->request = (Subrequest){
        .path = json_get_str(item, "path"),
        .data = json_get(item, "data"),
        .cas = json_get(item, "cas"),
        .wrap_ttl = json_get_int(item, "wrap_ttl") * SECOND,
    };
    ENSURE(operation_parse(json_get_str(item, "operation"), &out->request.operation), ERR_INVALID,
           "\"operation\" must be create, read, update, patch, delete, list, scan or exists");
    if (json_get(item, "login") != NULL)
        GUARD(error_context(read_login(parent->arena, json_get(item, "login"), &out->request), "login"));
    return subrequest_check(parent, &out->request);
}

/* Only the handler's own errors can be tolerated, never those of a login, the ACL, a quota or the server. */
static bool is_tolerated(const Item *item, Result result, const SubrequestReply *reply)
{
    return item->tolerated.len > 0 && reply->status != 0 && !reply->has_failed_login &&
           (result.kind == ERR_INVALID || result.kind == ERR_NOT_FOUND) &&
           str_find(str_of(error_message()), item->tolerated) != STR_NOT_FOUND;
}

static RESULT run_item(const Request *parent, const Item *item, Json *responses, Response *response)
{
    SubrequestReply reply;
    const Result result = subrequest_send(parent, &item->request, &reply);
    if (failed(result) && !is_tolerated(item, result, &reply))
        return result;
    STRLIST_EACH (warning, reply.field_warnings)
        response_warn(parent, response, "requests[%zu]: %.*s", json_count(responses), STR_ARG(*warning));
    Json *entry = json_new_object(parent->arena);
    json_set_str(entry, "request_id", reply.id);
    json_set_int(entry, "status", reply.status);
    json_set(entry, "body", reply.body);
    json_push(responses, entry);
    return OK;
}

static RESULT run_transaction(Request *request, Response *response)
{
    const Json *sent = field_get(request, "requests");
    const size_t count = json_count(sent);
    ENSURE(json_kind(sent) == JSON_ARRAY && count > 0 && count <= MAX_SUBREQUESTS, ERR_INVALID,
           "\"requests\" must be a list of 1 to %d requests", MAX_SUBREQUESTS);
    Item *items = ARENA_ARRAY(request->arena, Item, count);
    ENSURE_ALLOCATED(items);
    for (size_t i = 0; i < count; i++)
        GUARD(error_context(read_item(request, json_at(sent, i), &items[i]), "requests[%zu]", i));

    Json *responses = json_new_array(request->arena);
    for (size_t i = 0; i < count; i++)
        GUARD(error_context(run_item(request, &items[i], responses, response), "requests[%zu]", i));
    json_set(response_data(request, response), "responses", responses);
    return OK;
}

static const Field TRANSACTION_FIELDS[] = {
    {"requests", FIELD_ANY,
     "A list of objects with `operation` and `path`, and perhaps `data`, `cas`, `login`, `tolerate` and `wrap_ttl`.",
     FIELD_REQUIRED},
    {0},
};

const Route TRANSACTION_ROUTES[] = {
    {"transaction", "Makes many requests, which commit together or not at all.",
     ROUTE_MAKES_REQUESTS | ROUTE_DATA_UNLOGGED | ROUTE_STRICT_FIELDS, TRANSACTION_FIELDS, .write = run_transaction},
    {0},
};
