/* Describes what an ACL allows, for `sys/capabilities` and the resultant ACL. Nothing here decides a request. */
#include "policy/acl_internal.h"
#include "policy/policy_names.h"

StrList acl_capabilities(Arena *arena, const Acl *acl, const Namespace *ns, Str path)
{
    const Str full_path = str_without_prefix(acl_full_path(arena, ns, path), STR("/"));
    StrList names = {0};
    Grant grant;
    if (acl_is_root_on(acl, full_path))
        strlist_add(arena, &names, STR(ROOT_POLICY));
    else
        names = capability_names(arena, failed(acl_grant_on(arena, acl, full_path, &grant)) ? 0 : grant.capabilities);
    strlist_sort(&names);
    return names;
}

static void describe_parameters(Json *description, const char *key, const StrMap *parameters)
{
    if (parameters->count == 0)
        return;
    Json *values_by_name = json_set_object(description, key);
    for (size_t i = 0; i < parameters->capacity; i++) {
        if (parameters->slots[i].value != NULL)
            json_append(values_by_name, parameters->slots[i].key, parameters->slots[i].value);
    }
}

static Json *describe_grant(Arena *arena, const Grant *grant)
{
    Json *description = json_new_object(arena);
    json_set_strings(description, "capabilities", capability_names(arena, grant->capabilities));
    Constraints *constraints = grant->constraints;
    if (constraints == NULL)
        return description;
    describe_parameters(description, "allowed_parameters", &constraints->allowed);
    describe_parameters(description, "denied_parameters", &constraints->denied);
    strlist_sort_unique(&constraints->required);
    if (constraints->required.count > 0)
        json_set_strings(description, "required_parameters", constraints->required);
    if (constraints->min_wrap_ttl != 0)
        json_set_int(description, "min_wrapping_ttl", constraints->min_wrap_ttl / SECOND);
    if (constraints->max_wrap_ttl != 0)
        json_set_int(description, "max_wrapping_ttl", constraints->max_wrap_ttl / SECOND);
    return description;
}

Json *acl_describe_rule(Arena *arena, const Rule *rule)
{
    /* Describing sorts the grant's lists, and the rule's own are shared. */
    Grant copy = {0};
    Json *description = failed(grant_add(arena, &copy, &rule->grant)) ? NULL : describe_grant(arena, &copy);
    json_set_str(description, "path", pattern_text(arena, &rule->pattern));
    json_set_strings(description, "capabilities", capability_list(arena, copy.capabilities));
    if (copy.constraints != NULL && copy.constraints->pagination_limit != 0)
        json_set_int(description, "pagination_limit", copy.constraints->pagination_limit);
    if (copy.constraints != NULL && copy.constraints->key_filter != NULL)
        json_set_bool(description, "filters_keys", true);
    if (rule->expires_at != NEVER)
        json_set_str(description, "expiration", time_format(arena, rule->expires_at));
    return description;
}

static RESULT add_grant(Arena *arena, StrMap *grants, Str path, const Grant *more)
{
    Grant *sum = strmap_get(grants, path);
    if (sum == NULL) {
        sum = ARENA_NEW(arena, Grant);
        ENSURE_ALLOCATED(sum);
        GUARD(strmap_put(arena, grants, path, sum));
    }
    return grant_add(arena, sum, more);
}

static RESULT describe_paths(Arena *arena, const Acl *acl, bool globs, const char *key, Json *description)
{
    StrMap grants = {0};
    for (size_t i = 0; i < acl->sources.count; i++) {
        const AclSource *source = &acl->sources.items[i];
        for (const Rule *rule = source->rules.rules; rule < source->rules.rules + source->rules.count; rule++) {
            const Pattern *pattern = &rule->pattern;
            if (pattern->is_glob == globs && pattern->plus_segments == 0 && acl->now < rule->expires_at)
                GUARD(
                    add_grant(arena, &grants, str_concat(arena, source->policy.ns->path, pattern->stem), &rule->grant));
        }
    }
    Json *by_path = grants.count > 0 ? json_set_object(description, key) : NULL;
    for (size_t i = 0; i < grants.capacity; i++) {
        if (grants.slots[i].value != NULL)
            json_append(by_path, grants.slots[i].key, describe_grant(arena, grants.slots[i].value));
    }
    return OK;
}

RESULT acl_describe(Arena *arena, const Acl *acl, Json *description)
{
    json_set_bool(description, "root", acl->root.ns != NULL);
    if (acl->root.ns != NULL)
        return OK;
    GUARD(describe_paths(arena, acl, false, "exact_paths", description));
    return describe_paths(arena, acl, true, "glob_paths", description);
}
