/* `sys/quotas/rate-limit` and `sys/quotas/config`. */
#include "server/tenancy/rate_limit_quotas.h"
#include "api/tenancy/namespace_lookup.h"
#include "server/pipeline/canonical_path.h"
#include "server/sys/routes.h"
#include "server/tenancy/mount_changes.h"

#define MAX_RATE 1e15
#define MAX_RATE_BYTES 1024

static RESULT read_rate(const Request *request, Quota *quota)
{
    const Json *rate = field_get(request, "rate");
    const bool parses =
        json_kind(rate) != JSON_STRING ||
        !failed(json_parse(request->arena, rate->text, &(JsonLimits){.max_memory = MAX_RATE_BYTES}, &rate));
    ENSURE(parses && json_to_double(rate, &quota->rate) && quota->rate > 0 && quota->rate <= MAX_RATE, ERR_INVALID,
           "'rate' is invalid");
    const Duration interval = field_duration(request, "interval", 0);
    quota->interval = interval > 0 ? interval : SECOND;
    quota->block_interval = field_duration(request, "block_interval", 0);
    return OK;
}

static RESULT read_target(const Request *request, QuotaTarget *target, Quota *quota)
{
    Str rest;
    GUARD(path_canonical(request->arena, field_str(request, "path"), &rest)); /* or no request would match it */
    GUARD(namespace_resolve(request->txn, request->ns, rest, &target->ns, &rest));
    GUARD(namespace_require_here(target->ns));
    GUARD(mount_resolve(request->txn, target->ns, rest, &target->mount, &quota->suffix));
    ENSURE(target->mount != NULL || rest.len == 0, ERR_INVALID, "invalid mount path \"%.*s/\"", STR_ARG(rest));
    quota->inheritable = field_bool(request, "inheritable", field_str(request, "path").len == 0);
    return OK;
}

static RESULT read_role(const Request *request, const Mount *mount, Quota *quota)
{
    quota->role = field_str(request, "role");
    if (quota->role.len == 0)
        return OK;
    const Str path = mount != NULL ? mount->path : STR_EMPTY;
    ENSURE(mount != NULL && mount_is_login(mount), ERR_INVALID,
           "Mount path \"%.*s\" is not a valid auth method and therefore unsuitable for use with role-based quotas",
           STR_ARG(path));
    ENSURE(
        quota->suffix.len == 0, ERR_INVALID,
        "Quotas cannot contain both a path suffix and a role. If a role is provided, path must be a valid auth mount "
        "with a concept of roles");
    ENSURE(mount->backend->login_role != NULL, ERR_INVALID,
           "Mount path \"%.*s\" does not support use with role-based quotas", STR_ARG(path));
    return OK;
}

static RESULT write_quota(Request *request, UNUSED Response *response)
{
    Quota quota = {.name = field_str(request, "name")};
    QuotaTarget target;
    GUARD(read_rate(request, &quota));
    GUARD(read_target(request, &target, &quota));
    GUARD(read_role(request, target.mount, &quota));
    GUARD(random_uuid(request->arena, &quota.id));
    return quota_put(request->txn, target, &quota);
}

static RESULT read_quota(Request *request, Response *response)
{
    QuotaTarget target;
    const Quota *quota;
    GUARD(quota_find(request->txn, request->ns, field_str(request, "name"), &target, &quota));
    if (quota == NULL)
        return OK;
    const Str within = target.mount != NULL ? str_concat(request->arena, target.mount->path, quota->suffix) : STR_EMPTY;
    Json *data = response_data(request, response);
    json_set_str(data, "type", STR("rate-limit"));
    json_set_str(data, "name", quota->name);
    json_set_str(data, "path", str_concat(request->arena, target.ns->path, within));
    json_set_str(data, "role", quota->role);
    json_set(data, "rate", json_new_double(request->arena, quota->rate));
    json_set_int(data, "interval", quota->interval / SECOND);
    json_set_int(data, "block_interval", quota->block_interval / SECOND);
    json_set_bool(data, "inheritable", quota->inheritable);
    return OK;
}

static RESULT delete_quota(Request *request, UNUSED Response *response)
{
    return quota_delete(request->txn, request->ns, field_str(request, "name"));
}

static RESULT list_quotas(Request *request, Response *response)
{
    StrList names;
    GUARD(quota_list(request->txn, request->ns, &names));
    response_list(request, response, request_page(request, names), NULL);
    return OK;
}

static RESULT read_settings(Request *request, Response *response)
{
    QuotaSettings settings;
    GUARD(quota_settings_get(request->txn, request->ns, &settings));
    Json *data = response_data(request, response);
    json_set_bool(data, "enable_rate_limit_audit_logging", settings.audit_refusals);
    json_set_bool(data, "enable_rate_limit_response_headers", settings.send_headers);
    json_set_strings(data, "rate_limit_exempt_paths", settings.exempt_paths);
    return OK;
}

static RESULT write_settings(Request *request, UNUSED Response *response)
{
    QuotaSettings settings;
    GUARD(quota_settings_get(request->txn, request->ns, &settings)); /* for any_defined, which must stay */
    settings.audit_refusals = field_bool(request, "enable_rate_limit_audit_logging", false);
    settings.send_headers = field_bool(request, "enable_rate_limit_response_headers", false);
    settings.exempt_paths = field_strings(request, "rate_limit_exempt_paths");
    return quota_settings_put(request->txn, request->ns, &settings);
}

static const Field QUOTA_FIELDS[] = {
    {"name", FIELD_STRING, "The quota's name.", FIELD_NAME},
    {"path", FIELD_STRING, "A namespace, a mount, or a path in one, which may end in `*`.", FIELD_TRIM_SLASHES},
    {"role", FIELD_STRING, "With the path of a login method: counts only logins with this role.", FIELD_LOWERCASE},
    {"rate", FIELD_ANY, "How many requests one client address may make in an interval.", FIELD_REQUIRED},
    {"interval", FIELD_DURATION, "One second by default."},
    {"block_interval", FIELD_DURATION, "How long a client that went over the rate is refused."},
    {"inheritable", FIELD_BOOL, "Makes a namespace's quota hold below it too. The default in the root namespace."},
    {"type", FIELD_STRING, "Has no effect: the type is `rate-limit`."},
    {0},
};

static const Field SETTINGS_FIELDS[] = {
    {"rate_limit_exempt_paths", FIELD_STRING_LIST, "Requests whose whole path starts with one of these are free."},
    {"enable_rate_limit_audit_logging", FIELD_BOOL, "Records refused requests in the audit log."},
    {"enable_rate_limit_response_headers", FIELD_BOOL, "Sends the `X-Ratelimit-` headers and `Retry-After`."},
    {0},
};

const Route RATE_LIMIT_QUOTA_ROUTES[] = {
    {"quotas/config", "What holds for all quotas.", ROUTE_ROOT_NAMESPACE | ROUTE_ONLY_STORES, SETTINGS_FIELDS,
     .read = read_settings, .write = write_settings},
    {"quotas/rate-limit", "Lists the rate-limit quotas.", ROUTE_ROOT_NAMESPACE | ROUTE_ONLY_STORES, PAGE_FIELDS,
     .list = list_quotas},
    {"quotas/rate-limit/{name}", "A rate-limit quota.", ROUTE_ROOT_NAMESPACE | ROUTE_ONLY_STORES, QUOTA_FIELDS,
     .read = read_quota, .write = write_quota, .remove = delete_quota},
    {0},
};
