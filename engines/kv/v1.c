/* KV version 1: a secret has one version, which a write replaces. */
#include "engines/kv/kv.h"
#include "engines/kv/secret.h"

/* A secret may suggest how long readers keep it. Nothing expires. */
static Duration suggested_lease(const Request *request, const Json *data)
{
    const Json *hint = json_get(data, "ttl") != NULL ? json_get(data, "ttl") : json_get(data, "lease");
    Duration lease = 0;
    if ((json_kind(hint) == JSON_STRING || json_kind(hint) == JSON_NUMBER) && duration_parse(hint->text, &lease))
        return lease;
    return mount_default_ttl(txn_host(request->txn), request->mount);
}

static RESULT read_secret(Request *request, Response *response)
{
    const KvSecret *secret = NULL;
    GUARD(kv_secret_get(request, request->path, &secret));
    if (secret == NULL)
        return OK;
    response->data = json_copy_object(request->arena, secret->data);
    response->lease_duration = suggested_lease(request, secret->data);
    return OK;
}

static RESULT write_secret(Request *request, UNUSED Response *response)
{
    ENSURE(json_count(request->data) > 0, ERR_INVALID, "missing data fields");
    const KvSecret secret = kv_secret_unversioned(request, request->data);
    return kv_secret_put(request, request->path, &secret);
}

static RESULT delete_secret(Request *request, UNUSED Response *response)
{
    return kv_secret_delete(request, request->path);
}

static const Route ROUTES[] = {
    {"{path*}", "Keeps the fields that are written as one secret.", ROUTE_ANY_FIELDS, KV_PATH_FIELDS,
     .read = read_secret, .write = write_secret, .remove = delete_secret, .head = kv_answer_head,
     .exists = kv_secret_exists},
    {"{path*}", "Lists the secrets in a folder, or all below it.", 0, KV_PATH_FIELDS, PAGE_FIELDS,
     .list = kv_list_secrets, .scan = kv_list_secrets},
    {0},
};

const Backend KV1_BACKEND = {
    .help = "Keeps secrets under paths, each in its latest form alone.",
    .tables = (const Route *const[]){ROUTES, NULL},
    .measure = kv_measure,
};
