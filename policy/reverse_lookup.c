#include "policy/reverse_lookup.h"

#include "policy/acl_internal.h"
#include "policy/path_index.h"
#include "policy/policy_names.h"

static const Json *describe_policy(Arena *arena, PolicyRef ref, StrList capabilities, const Json *rules)
{
    Json *description = json_new_object(arena);
    json_set_str(description, "name", ref.name);
    json_set_str(description, "namespace", ref.ns->path);
    json_set_strings(description, "capabilities", capabilities);
    json_set(description, "rules", rules);
    return description;
}

static void add_rule(Arena *arena, Json *rules, const Rule *rule, const char *effect)
{
    Json *description = acl_describe_rule(arena, rule);
    json_set_str(description, "effect", str_of(effect));
    json_push(rules, description);
}

static void add_templated_rules(Txn *txn, const Policy *policy, Str path, Json *rules)
{
    Arena *arena = txn_arena(txn);
    for (size_t i = 0; i < policy->rules.templated_count; i++) {
        const Rule *rule = &policy->rules.templated[i];
        const Str text = rule->pattern.stem;
        if (txn_now(txn) < rule->expires_at &&
            (template_may_match(arena, text, policy->allowance, path) ||
             template_may_match(arena, text, policy->allowance, str_without_suffix(path, STR("/")))))
            add_rule(arena, rules, rule, "templated");
    }
}

static RESULT look_into(Txn *txn, PolicyRef ref, Str path, Json *found)
{
    Arena *arena = txn_arena(txn);
    const Policy *policy = NULL;
    GUARD(policy_get(txn, ref.ns, ref.name, &policy));
    if (policy == NULL)
        return OK;

    AclSource source = {ref, policy->rules.fixed};
    const Acl alone = {.now = txn_now(txn), .sources = {&source, 1}};
    AclMatches matches;
    GUARD(acl_find_matches(arena, &alone, str_concat(arena, ref.ns->path, path), &matches));
    Json *rules = json_new_array(arena);
    Grant sum = {0};
    for (const AclMatch *match = matches.items; match != NULL && match < matches.items + matches.count; match++) {
        add_rule(arena, rules, match->rule, match->wins ? "decides" : "hidden");
        if (match->wins)
            GUARD(grant_add(arena, &sum, &match->rule->grant));
    }
    add_templated_rules(txn, policy, path, rules);
    if (json_count(rules) > 0)
        json_push(found, describe_policy(arena, ref, capability_list(arena, sum.capabilities), rules));
    return OK;
}

RESULT policy_lookup(Txn *txn, const Namespace *ns, Str folder, Str path, Json *found)
{
    Arena *arena = txn_arena(txn);
    StrList names = {0};
    strlist_add(arena, &names, STR(DEFAULT_POLICY));
    strlist_add(arena, &names, STR(WRAPPING_POLICY));
    GUARD(policy_index_find(txn, ns, path, &names));
    if (str_ends(path, STR("/")))
        GUARD(policy_index_find(txn, ns, str_without_suffix(path, STR("/")), &names));
    strlist_sort_unique(&names);
    STRLIST_EACH (name, names) {
        if (str_starts(*name, folder))
            GUARD(look_into(txn, (PolicyRef){ns, *name}, path, found));
    }
    if (ns->parent == NULL && folder.len == 0) {
        Str root = STR(ROOT_POLICY);
        json_push(found, describe_policy(arena, (PolicyRef){ns, root}, (StrList){&root, 1}, json_new_array(arena)));
    }
    return arena_check(arena);
}
