/* `sys/policies/acl` and the older `sys/policy`. */
#include <inttypes.h>

#include "base/encoding.h"
#include "policy/policy_names.h"
#include "policy/policy_store.h"
#include "server/sys/routes.h"

#define ALLOW_SLASHES "allow_slashes_in_identity_templates"
#define ALLOW_WILDCARDS "allow_wildcards_in_identity_templates"

static bool is_legacy(const Request *request)
{
    return !str_starts(request->path, STR("policies/"));
}

static Json *describe_policy(const Request *request, Str name, const Policy *policy)
{
    Json *description = json_new_object(request->arena);
    json_set_str(description, "name", name);
    json_set_str(description, is_legacy(request) ? "rules" : "policy", policy->text);
    json_set_int(description, "version", policy->version);
    json_set_bool(description, "cas_required", policy->cas_required);
    json_set_bool(description, ALLOW_SLASHES, policy->allowance.slashes);
    json_set_bool(description, ALLOW_WILDCARDS, policy->allowance.wildcards);
    if (policy->version > 0)
        json_set_str(description, "modified", time_format(request->arena, policy->modified_at));
    if (policy->expires_at != NEVER)
        json_set_str(description, "expiration", time_format(request->arena, policy->expires_at));
    return description;
}

static RESULT read_policy(Request *request, Response *response)
{
    const Str name = field_str(request, "name");
    const Policy *policy = NULL;
    GUARD(policy_get(request->txn, request->ns, name, &policy));
    if (policy != NULL)
        response->data = describe_policy(request, name, policy);
    return OK;
}

static bool was_sent(const Request *request, const char *name)
{
    return json_get(request->data, name) != NULL;
}

static RESULT update_text(const Request *request, Response *response, Policy *policy)
{
    Str text = field_str(request, "policy");
    if (text.len == 0 && field_str(request, "rules").len > 0) {
        text = field_str(request, "rules");
        response_warn(request, response, "'rules' is deprecated, please use 'policy' instead");
    }
    if (text.len > 0 || was_sent(request, "policy")) {
        Str decoded;
        const bool is_encoded = base64_decode(request->arena, text, BASE64_STANDARD, &decoded) && str_is_utf8(decoded);
        policy->text = is_encoded && decoded.len > 0 ? decoded : text;
    }
    ENSURE(policy->text.len > 0, ERR_INVALID, "'policy' parameter not supplied or empty");
    return OK;
}

static RESULT update_expiry(const Request *request, Policy *policy)
{
    ENSURE(!field_has(request, "expiration") || !field_has(request, "ttl"), ERR_INVALID,
           "cannot supply both 'expiration' and 'ttl' for policies");
    if (field_has(request, "ttl"))
        policy->expires_at = time_add(request->now, field_duration(request, "ttl", 0));
    else if (was_sent(request, "expiration") || was_sent(request, "ttl"))
        GUARD(error_context(policy_parse_expiration(field_str(request, "expiration"), &policy->expires_at),
                            "Field validation failed: error converting input for field \"expiration\""));
    ENSURE(policy->expires_at > request->now, ERR_INVALID,
           "refusing to update policy as expiration time has already elapsed");
    return OK;
}

static void update_flag(const Request *request, const char *name, bool *flag)
{
    if (was_sent(request, name))
        *flag = field_bool(request, name, false);
}

static RESULT check_cas(const Request *request, const Policy *stored, const Policy *wanted)
{
    if (!field_has(request, "cas")) {
        ENSURE(!wanted->cas_required && (stored == NULL || !stored->cas_required), ERR_INVALID,
               "check-and-set parameter required for this call");
        return OK;
    }
    const int64_t cas = field_int(request, "cas", 0);
    const int64_t current = stored != NULL ? stored->version : 0;
    ENSURE(cas != -1 || stored == NULL, ERR_INVALID, "check-and-set parameter set to -1 on existing entry");
    ENSURE(cas == -1 || cas == current, ERR_INVALID,
           "check-and-set parameter %" PRId64 " did not match the current version %" PRId64, cas, current);
    return OK;
}

/* A write starts from the defaults, a patch from what is stored. */
static RESULT write_policy(Request *request, Response *response)
{
    const Str name = field_str(request, "name");
    const Policy *stored = NULL;
    GUARD(policy_get(request->txn, request->ns, name, &stored));
    Policy policy = {.expires_at = NEVER};
    if (request->operation == OP_PATCH) {
        ENSURE(stored != NULL, ERR_INVALID, "policy not found");
        policy = *stored;
        response->status = 200;
    }

    GUARD(update_text(request, response, &policy));
    GUARD(update_expiry(request, &policy));
    update_flag(request, "cas_required", &policy.cas_required);
    update_flag(request, ALLOW_SLASHES, &policy.allowance.slashes);
    update_flag(request, ALLOW_WILDCARDS, &policy.allowance.wildcards);
    GUARD(check_cas(request, stored, &policy));
    policy.version = (stored != NULL ? stored->version : 0) + 1;
    policy.modified_at = request->now;
    return policy_put(request->txn, request->ns, name, &policy);
}

static RESULT delete_policy(Request *request, UNUSED Response *response)
{
    return policy_delete(request->txn, request->ns, field_str(request, "name"));
}

/* `root` comes last, unless the list is paged: pages need one order. */
static RESULT page_of_names(const Request *request, StrList *out)
{
    const Str prefix = field_str(request, "name");
    const Str folder = prefix.len > 0 ? str_concat(request->arena, prefix, STR("/")) : prefix;
    StrList names;
    GUARD(policy_list_after(request->txn, request->ns, folder, field_str(request, "after"), request_page_reach(request),
                            &names));
    if (prefix.len == 0 && request->ns->parent == NULL)
        strlist_add(request->arena, &names, STR(ROOT_POLICY));
    if (field_str(request, "after").len > 0 || field_int(request, "limit", 0) > 0)
        strlist_sort(&names);
    *out = request_page(request, names);
    return OK;
}

static RESULT list_policies(Request *request, Response *response)
{
    StrList names;
    GUARD(page_of_names(request, &names));
    response_list(request, response, names, NULL);
    const Json *keys = json_get(response->data, "keys");
    if (is_legacy(request))
        json_set(response_data(request, response), "policies", keys);
    return OK;
}

static RESULT list_detailed(Request *request, Response *response)
{
    StrList names;
    GUARD(page_of_names(request, &names));
    StrList live = {0};
    Json *details = json_new_object(request->arena);
    STRLIST_EACH (name, names) {
        const Policy *policy = NULL;
        GUARD(policy_get(request->txn, request->ns, *name, &policy));
        if (policy == NULL)
            continue;
        strlist_add(request->arena, &live, *name);
        json_append(details, *name, describe_policy(request, *name, policy));
    }
    response_list(request, response, live, details);
    return OK;
}

#define CANONICAL_NAME (FIELD_LOWERCASE | FIELD_TRIM_SLASHES)

static const Field PREFIX_FIELDS[] = {
    {"name", FIELD_STRING, "The folder whose policies are listed, at any depth.", CANONICAL_NAME},
    {0},
};

static const Field POLICY_FIELDS[] = {
    {"name", FIELD_STRING, "The policy's name, which may hold slashes.", CANONICAL_NAME},
    {"policy", FIELD_STRING, "The rules in HCL or JSON, as they are or in base64."},
    {"expiration", FIELD_STRING, "When the policy is removed: RFC 3339, or seconds since the epoch."},
    {"ttl", FIELD_DURATION, "How long from now the policy is kept, in place of `expiration`."},
    {"cas", FIELD_INT, "The write happens only if this is the current version; -1 means that there is none."},
    {"cas_required", FIELD_BOOL, "Whether this write and the next must give `cas`."},
    {ALLOW_SLASHES, FIELD_BOOL, "Lets the values of templates hold `/`."},
    {ALLOW_WILDCARDS, FIELD_BOOL, "Lets the values of templates hold `*` and `+`."},
    {0},
};

static const Field LEGACY_FIELDS[] = {
    {"rules", FIELD_STRING, "An older name for `policy`.", FIELD_DEPRECATED},
    {0},
};

const Route POLICIES_ROUTES[] = {
    {"policies/acl", "Lists all ACL policies.", 0, PAGE_FIELDS, .list = list_policies},
    {"policies/acl/{name...}", "An ACL policy.", 0, POLICY_FIELDS, .read = read_policy, .write = write_policy,
     .patch = write_policy, .remove = delete_policy},
    {"policies/acl/{name...}", "Lists the ACL policies below a prefix.", 0, PREFIX_FIELDS, PAGE_FIELDS,
     .list = list_policies},
    {"policies/detailed/acl", "Lists all ACL policies with their rules.", 0, PAGE_FIELDS, .list = list_detailed},
    {"policies/detailed/acl/{name...}", "Lists the ACL policies below a prefix with their rules.", 0, PREFIX_FIELDS,
     PAGE_FIELDS, .list = list_detailed},
    {"policy", "Lists all ACL policies, in the older form.", ROUTE_DATA_AT_TOP, PAGE_FIELDS, .read = list_policies,
     .list = list_policies},
    {"policy/", "The same as without the slash.", ROUTE_DATA_AT_TOP, PAGE_FIELDS, .read = list_policies},
    {"policy/{name...}", "An ACL policy, in the older form.", ROUTE_DATA_AT_TOP, POLICY_FIELDS, LEGACY_FIELDS,
     .read = read_policy, .write = write_policy, .remove = delete_policy},
    {"policy/{name...}", "Lists the ACL policies below a prefix, in the older form.", ROUTE_DATA_AT_TOP, PREFIX_FIELDS,
     PAGE_FIELDS, .list = list_policies},
    {0},
};
