/* Why an ACL decides as it does. The decision itself is acl_check's. */
#include "policy/acl_internal.h"

typedef struct {
    Arena *arena;
    Time now;
    const AclSource *source;
    const AclSource *winner; /* one of the group's winners */
    bool skips_globs;
    AclMatches *matches;
} Collector;

static bool collect(void *context, const Rule *rule, UNUSED Str rest)
{
    const Collector *collector = context;
    if (rule->expires_at <= collector->now || (collector->skips_globs && rule->pattern.is_glob))
        return false;
    AclMatches *matches = collector->matches;
    AclMatch *items = arena_grow(collector->arena, matches->items, matches->count, &matches->capacity, sizeof *items);
    if (items == NULL)
        return true;
    const PolicyRef policy = collector->source->policy;
    const AclSource *winner = collector->winner;
    const int rank =
        pattern_rank(&rule->pattern, policy.ns->path.len, &winner->rules.rules->pattern, winner->policy.ns->path.len);
    items[matches->count++] = (AclMatch){policy, rule, rank == 0};
    matches->items = items;
    return false;
}

static void collect_from(Collector collector, Str path)
{
    const Str namespace_path = collector.source->policy.ns->path;
    if (!str_starts(path, namespace_path))
        return;
    path = str_from(path, namespace_path.len);
    path_matcher_visit_matches(collector.source->rules, path, collect, &collector);
    /* A glob that matches a folder without its slash has matched it with the slash too. */
    collector.skips_globs = true;
    if (str_ends(path, STR("/")))
        path_matcher_visit_matches(collector.source->rules, str_without_suffix(path, STR("/")), collect, &collector);
}

RESULT acl_find_matches(Arena *arena, const Acl *acl, Str path, AclMatches *out)
{
    *out = (AclMatches){0};
    for (AclSources rest = acl->sources, group, winners; acl_next_group(acl, &rest, &group);) {
        GUARD(acl_find_winners(arena, group, acl->now, path, &winners));
        for (size_t i = 0; winners.count > 0 && i < group.count; i++)
            collect_from((Collector){arena, acl->now, &group.items[i], winners.items, .matches = out}, path);
    }
    return arena_check(arena);
}

static const Json *describe_matches(Arena *arena, AclMatches matches, bool winning)
{
    Json *rules = json_new_array(arena);
    for (size_t i = 0; i < matches.count; i++) {
        if (matches.items[i].wins != winning)
            continue;
        Json *rule = acl_describe_rule(arena, matches.items[i].rule);
        json_set_str(rule, "policy", matches.items[i].policy.name);
        json_set_str(rule, "namespace", matches.items[i].policy.ns->path);
        json_push(rules, rule);
    }
    return rules;
}

static const char *reason_for_refusal(const AclQuery *query, AclMatches matches, unsigned capabilities)
{
    if (matches.count == 0)
        return "no_rule";
    if ((capabilities & CAN_NOTHING) != 0)
        return "denied";
    if ((capabilities & capability_for(query->operation)) == 0)
        return "missing_capability";
    return query->needs_sudo && (capabilities & CAN_SUDO) == 0 ? "missing_sudo" : "constraints";
}

RESULT acl_explain(Arena *arena, const Acl *acl, const AclQuery *query, Json *description)
{
    const Str path = acl_full_path(arena, query->ns, query->path);
    const bool is_root = acl_is_root_on(acl, path);
    const bool allowed = acl_check(arena, acl, query).allowed;
    AclMatches matches = {0};
    Grant grant = {0};
    if (!is_root) {
        GUARD(acl_find_matches(arena, acl, path, &matches));
        GUARD(acl_grant_on(arena, acl, path, &grant));
    }
    const char *reason = is_root   ? "root"
                         : allowed ? "granted"
                                   : reason_for_refusal(query, matches, grant.capabilities);
    json_set_bool(description, "allowed", allowed);
    json_set_str(description, "reason", str_of(reason));
    json_set_bool(description, POLICY_UNIONS, acl->has_unions);
    json_set_strings(description, "capabilities", acl_capabilities(arena, acl, query->ns, query->path));
    json_set(description, "winning_rules", describe_matches(arena, matches, true));
    json_set(description, "hidden_rules", describe_matches(arena, matches, false));
    return OK;
}
