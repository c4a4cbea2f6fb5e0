/* `sys/quotas/namespaces`. It names a child, so that no namespace can reach its own quotas. */
#include "api/tenancy/namespace_lookup.h"
#include "server/sys/routes.h"
#include "server/tenancy/namespace_quotas.h"

static const Field NAME_FIELDS[] = {
    {"name", FIELD_STRING, "The name of a child of the request's namespace."},
    {0},
};

static const Field LIMIT_FIELDS[] = {
    {MAX_REQUEST_BYTES, FIELD_INT, "The largest body of a request to the namespace or any below it."},
    {MAX_SECRETS, FIELD_INT, "How many KV secrets it and all below it may hold together."},
    {MAX_STORED_BYTES, FIELD_INT, "How many bytes those secrets may take, with all their versions."},
    {0},
};

static RESULT find_child(const Request *request, const Namespace **out)
{
    return namespace_child(request->txn, request->ns, field_str(request, "name"), out);
}

static RESULT read_quotas(Request *request, Response *response)
{
    const Namespace *child = NULL;
    GUARD(find_child(request, &child));
    const Json *limits = child != NULL ? json_get(child->settings, NAMESPACE_QUOTAS) : NULL;
    if (limits == NULL)
        return OK;
    Json *data = response_data(request, response);
    for (const Field *field = LIMIT_FIELDS; field->name != NULL; field++)
        json_set(data, field->name, json_get(limits, field->name));
    if (!usage_is_kept_by(child))
        return OK;
    Usage usage;
    GUARD(usage_get(request->txn, child, &usage));
    json_set_int(data, "secrets", usage.secrets);
    json_set_int(data, "stored_bytes", usage.bytes);
    return OK;
}

/* A limit that is left out stays, and one sent as null goes. */
static RESULT write_quotas(Request *request, UNUSED Response *response)
{
    const Namespace *child = NULL;
    GUARD(find_child(request, &child));
    ENSURE(child != NULL, ERR_INVALID, "namespace not found");
    Json *limits = json_copy_object(request->arena, json_get(child->settings, NAMESPACE_QUOTAS));
    for (const Field *field = LIMIT_FIELDS; field->name != NULL; field++) {
        ENSURE(field_int(request, field->name, 0) >= 0, ERR_INVALID, "%s cannot be negative", field->name);
        if (field_has(request, field->name))
            json_set(limits, field->name, field_get(request, field->name));
        else if (json_get(request->data, field->name) != NULL)
            json_remove(limits, str_of(field->name));
    }
    return namespace_quotas_set(request->txn, child, json_count(limits) > 0 ? limits : NULL);
}

static RESULT delete_quotas(Request *request, UNUSED Response *response)
{
    const Namespace *child = NULL;
    GUARD(find_child(request, &child));
    ENSURE(child != NULL, ERR_INVALID, "namespace not found");
    return namespace_quotas_set(request->txn, child, NULL);
}

const Route NAMESPACE_QUOTA_ROUTES[] = {
    {"quotas/namespaces/{name}", "The quotas of a child namespace, and how much of them it uses.", ROUTE_STRICT_FIELDS,
     NAME_FIELDS, LIMIT_FIELDS, .read = read_quotas, .write = write_quotas, .remove = delete_quotas},
    {0},
};
