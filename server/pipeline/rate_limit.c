#include "server/pipeline/rate_limit.h"

#include <math.h>

#include "server/tenancy/rate_limit_quotas.h"

static bool is_exempt(const QuotaSettings *settings, Str path)
{
    STRLIST_EACH (exempt, settings->exempt_paths) {
        if (exempt->len > 0 && str_starts(path, str_without_suffix(*exempt, STR("*"))))
            return true;
    }
    return false;
}

static bool depends_on_role(const Attempt *attempt, Quotas on_mount)
{
    for (size_t i = 0; i < on_mount.count; i++) {
        if (on_mount.items[i].role.len > 0)
            return (attempt->flags & ROUTE_LOGIN) != 0 && attempt->match.route != NULL;
    }
    return false;
}

/* The role that the login will use, from the same fields; empty where the login is going to be refused for them. */
static RESULT login_role(Attempt *attempt, Str *out)
{
    *out = STR_EMPTY;
    Request *request = &attempt->request;
    StrList warnings = {0};
    if (request->data == NULL || failed(route_check_fields(&attempt->match, request, &warnings)))
        return OK;
    GUARD(request->mount->backend->login_role(request, out));
    *out = str_lower(request->arena, *out);
    return OK;
}

/* 0 if the quota does not apply. From most to least specific: a role, an exact path, a longer prefix, a shorter prefix,
 * the whole mount. */
static size_t specificity(const Quota *quota, const Request *request, Str role)
{
    if (quota->role.len > 0)
        return str_eq(quota->role, role) ? SIZE_MAX : 0;
    if (quota->suffix.len == 0)
        return 1;
    if (str_ends(quota->suffix, STR("*")))
        return route_path_starts_with(request, str_without_suffix(quota->suffix, STR("*"))) ? 1 + quota->suffix.len : 0;
    const bool is_as_long = quota->suffix.len == str_without_suffix(request->path, STR("/")).len;
    return is_as_long && route_path_starts_with(request, quota->suffix) ? SIZE_MAX - 1 : 0;
}

static RESULT choose_quota(const Request *request, Quotas on_mount, Str role, const Quota **out)
{
    *out = NULL;
    size_t best = 0;
    for (size_t i = 0; i < on_mount.count; i++) {
        const size_t fit = specificity(&on_mount.items[i], request, role);
        if (fit > best) {
            best = fit;
            *out = &on_mount.items[i];
        }
    }
    for (const Namespace *ns = request->ns; *out == NULL && ns != NULL; ns = ns->parent) {
        Quotas own;
        GUARD(quotas_on(request->txn, (QuotaTarget){.ns = ns}, &own));
        if (own.count > 0 && (ns == request->ns || own.items->inheritable))
            *out = own.items;
    }
    return OK;
}

static void add_number_header(HttpExchange *exchange, const char *name, int64_t number)
{
    const Str value = str_format(exchange->arena, "%lld", (long long)number);
    headers_add(exchange->arena, &exchange->reply_headers, str_of(name), value);
}

static bool count_request(HttpExchange *exchange, const Quota *quota, bool send_headers)
{
    const Rate rate = {llround(fmax(quota->rate, 1)), quota->interval, quota->block_interval};
    const Str key = str_concat(exchange->arena, quota->id, exchange->origin.remote_address);
    const RateVerdict verdict =
        rate_counters_take(exchange->origin.services->rate_counters, key, rate, clock_monotonic());
    if (!send_headers)
        return verdict.allowed;
    const int64_t seconds = 1 + (verdict.until_reset - 1) / SECOND;
    add_number_header(exchange, "x-ratelimit-limit", rate.requests);
    add_number_header(exchange, "x-ratelimit-remaining", verdict.remaining);
    add_number_header(exchange, "x-ratelimit-reset", seconds);
    if (!verdict.allowed)
        add_number_header(exchange, "retry-after", seconds);
    return verdict.allowed;
}

static RESULT apply_quotas(HttpExchange *exchange, Attempt *attempt, bool has_body, RateState *state)
{
    const Request *request = &attempt->request;
    QuotaSettings settings = {0};
    state->is_unaudited = false; /* an earlier attempt's refusal no longer counts */
    if (!state->is_admitted && request->ns != NULL)
        GUARD(quota_settings_get(request->txn, namespace_top(request->ns), &settings));
    const Str path = settings.any_defined ? str_concat(request->arena, request->ns->path, attempt->path) : STR_EMPTY;
    if (!settings.any_defined || is_exempt(&settings, path)) {
        state->is_admitted = true;
        return OK;
    }

    Quotas on_mount = {0};
    Str role = STR_EMPTY;
    if (request->mount != NULL)
        GUARD(quotas_on(request->txn, (QuotaTarget){request->ns, request->mount}, &on_mount));
    if (request->mount != NULL && depends_on_role(attempt, on_mount)) {
        if (!has_body)
            return OK;
        GUARD(login_role(attempt, &role));
    }
    const Quota *quota;
    GUARD(choose_quota(request, on_mount, role, &quota));
    state->is_admitted = quota == NULL || count_request(exchange, quota, settings.send_headers);
    state->is_unaudited = !state->is_admitted && !settings.audit_refusals;
    ENSURE(state->is_admitted, ERR_THROTTLED, "request path \"%.*s\": rate limit quota exceeded", STR_ARG(path));
    return OK;
}

Result rate_limit_before_body(HttpExchange *exchange, Attempt *attempt, RateState *state)
{
    return apply_quotas(exchange, attempt, false, state);
}

Result rate_limit_after_body(HttpExchange *exchange, Attempt *attempt, RateState *state)
{
    return apply_quotas(exchange, attempt, true, state);
}
