#include "auth/token/child_policies.h"

#include "api/routes/fields.h"
#include "policy/policy_names.h"

#define ROOT STR(ROOT_POLICY)
#define DEFAULT STR(DEFAULT_POLICY)

StrList token_policy_set(Arena *arena, StrList names, bool with_default)
{
    StrList set = {0};
    if (strlist_has(names, ROOT)) {
        strlist_add(arena, &set, ROOT);
        return set;
    }
    strlist_add_all(arena, &set, names);
    if (with_default)
        strlist_add(arena, &set, DEFAULT);
    strlist_sort_unique(&set);
    return set;
}

bool token_name_matches(StrList patterns, Str name)
{
    STRLIST_EACH (pattern, patterns) {
        if (str_glob(*pattern, name))
            return true;
    }
    return false;
}

static bool role_allows_some(const TokenRole *role)
{
    return role->allowed_policies.count + role->allowed_policies_glob.count > 0;
}

static bool role_governs_policies(const TokenRole *role)
{
    return role != NULL &&
           (role_allows_some(role) || role->disallowed_policies.count + role->disallowed_policies_glob.count > 0);
}

static bool is_among(StrList sorted, Str name)
{
    const size_t after = strlist_first_after(sorted, name);
    return after > 0 && str_eq(sorted.items[after - 1], name);
}

static bool role_disallows(const TokenRole *role, StrList disallowed, Str name)
{
    return is_among(disallowed, name) || token_name_matches(role->disallowed_policies_glob, name);
}

/* The role's lists take the place of the rule that a child has no more than its parent. `asked` is NULL if the request
 * names no policy. */
static RESULT policies_by_role(const Request *request, const TokenRole *role, const StrList *asked, bool with_default,
                               StrList *out)
{
    Arena *arena = request->arena;
    StrList disallowed = strlist_copy(arena, role->disallowed_policies);
    strlist_sort(&disallowed);
    with_default = with_default && !role_disallows(role, disallowed, DEFAULT);
    const StrList allowed = token_policy_set(arena, role->allowed_policies, with_default);
    const StrList inherited = role_allows_some(role) ? allowed : request->caller->policies;
    *out = token_policy_set(arena, asked != NULL ? *asked : inherited, with_default);
    STRLIST_EACH (name, *out) {
        ENSURE(!role_allows_some(role) || is_among(allowed, *name) ||
                   token_name_matches(role->allowed_policies_glob, *name),
               ERR_INVALID, "token policies must be subset of the role's allowed policies or glob policies");
        ENSURE(!role_disallows(role, disallowed, *name), ERR_INVALID,
               "token policy \"%.*s\" is disallowed by this role", STR_ARG(*name));
    }
    return OK;
}

static RESULT policies_by_parent(const Request *request, const StrList *asked, bool with_default, StrList *out)
{
    Arena *arena = request->arena;
    const StrList parent = request->caller->policies;
    /* The parent's names would mean other policies in another namespace. */
    if (!namespace_is(request->ns, request->caller->ns)) {
        *out = token_policy_set(arena, asked != NULL ? *asked : (StrList){0}, with_default);
        return OK;
    }
    if (asked == NULL) {
        *out = token_policy_set(arena, parent, false);
        return OK;
    }
    if (!request->has_sudo) {
        ENSURE(strlist_difference(arena, *asked, parent).count == 0, ERR_INVALID,
               "child policies must be subset of parent");
        with_default = with_default && strlist_has(parent, DEFAULT);
    }
    *out = token_policy_set(arena, *asked, with_default);
    return OK;
}

Result token_child_policies(const Request *request, const TokenRole *role, StrList *out)
{
    const StrList sent = field_strings(request, "policies");
    StrList cleaned;
    GUARD(policy_names_clean(request->arena, sent, &cleaned));
    cleaned = policy_names_canonical(request->arena, cleaned);
    const StrList *asked = sent.count > 0 ? &cleaned : NULL;
    const bool refuses_default = field_bool(request, "no_default_policy", false);
    const bool with_default = !refuses_default && (role == NULL || !role->no_default_policy);

    if (role_governs_policies(role))
        GUARD(policies_by_role(request, role, asked, with_default, out));
    else
        GUARD(policies_by_parent(request, asked, with_default, out));
    if (refuses_default || (!with_default && asked == NULL && !role_allows_some(role)))
        strlist_remove(out, DEFAULT);

    ENSURE(!strlist_has(*out, STR(WRAPPING_POLICY)), ERR_INVALID, "cannot assign policy \"" WRAPPING_POLICY "\"");
    if (strlist_has(*out, ROOT)) {
        ENSURE(namespace_is(request->ns, request->caller->ns), ERR_INVALID,
               "root tokens may not be created from a parent namespace");
        ENSURE(strlist_has(request->caller->policies, ROOT), ERR_INVALID,
               "root tokens may not be created without parent token being root");
    }
    return OK;
}
