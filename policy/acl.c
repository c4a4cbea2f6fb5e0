/*
 * Builds a caller's ACL and checks requests against it. An ACL borrows its policies' compiled rules, and merges only
 * those with the pattern that wins for a path.
 */
#include "policy/acl_internal.h"
#include "policy/policy_names.h"
#include "policy/policy_store.h"

#define MAX_FILLED_BYTES ((size_t)16 << 20)

static RESULT add_source(Arena *arena, AclSources *sources, PolicyRef policy, PathMatcher rules)
{
    if (rules.count == 0)
        return OK;
    AclSource *items = arena_grow(arena, sources->items, sources->count, &sources->capacity, sizeof(AclSource));
    ENSURE_ALLOCATED(items);
    items[sources->count++] = (AclSource){policy, rules};
    sources->items = items;
    return OK;
}

static RESULT fill_templates(Arena *arena, Acl *acl, const Policy *policy, const Identity *identity, PathMatcher *out)
{
    Rule *rules = ARENA_ARRAY(arena, Rule, policy->rules.templated_count);
    ENSURE_ALLOCATED(rules);
    size_t count = 0;
    for (size_t i = 0; i < policy->rules.templated_count; i++) {
        Rule rule = policy->rules.templated[i];
        Str path;
        bool found = false;
        const size_t before = arena_size(arena);
        if (acl->now < rule.expires_at)
            GUARD(template_fill_path(arena, rule.pattern.stem, identity, policy->allowance, &path, &found));
        acl->filled_bytes += arena_size(arena) - before;
        ENSURE(acl->filled_bytes <= MAX_FILLED_BYTES, ERR_DENIED, "identity templates take more than %zu bytes",
               MAX_FILLED_BYTES);
        if (!found)
            continue;
        ENSURE(!failed(pattern_parse(pattern_fold_names(arena, path), &rule.pattern)), ERR_DENIED,
               "an identity template makes an invalid path");
        rules[count++] = rule;
    }
    *out = path_matcher_of(rules, count);
    return OK;
}

static RESULT add_policy(Txn *txn, Acl *acl, PolicyRef ref, const Identity *identity)
{
    Arena *arena = txn_arena(txn);
    const Policy *policy = NULL;
    GUARD(policy_get(txn, ref.ns, ref.name, &policy));
    if (policy == NULL)
        return OK;
    GUARD(add_source(arena, &acl->sources, ref, policy->rules.fixed));
    if (policy->rules.templated_count == 0 || identity->entity_id.len == 0)
        return OK;
    PathMatcher filled;
    GUARD(fill_templates(arena, acl, policy, identity, &filled));
    return add_source(arena, &acl->sources, ref, filled);
}

RESULT acl_build(Txn *txn, const Caller *caller, const Acl **out)
{
    Acl *acl = ARENA_NEW(txn_arena(txn), Acl);
    ENSURE_ALLOCATED(acl);
    acl->now = txn_now(txn);
    acl->has_unions = json_get_bool(caller->ns->settings, POLICY_UNIONS);
    /* Only a token's own `root` counts. Through an identity it is a policy without rules. */
    STRLIST_EACH (name, caller->policies) {
        const PolicyRef ref = {caller->ns, *name};
        if (str_is(*name, ROOT_POLICY))
            acl->root = ref;
        else
            GUARD(add_policy(txn, acl, ref, &caller->identity));
    }
    for (size_t i = 0; i < caller->identity.policy_count; i++)
        GUARD(add_policy(txn, acl, caller->identity.policies[i], &caller->identity));
    *out = acl;
    return OK;
}

Str acl_full_path(Arena *arena, const Namespace *ns, Str path)
{
    return str_concat(arena, ns->path, pattern_fold_names(arena, path));
}

bool acl_is_root_on(const Acl *acl, Str path)
{
    return acl->root.ns != NULL && str_starts(path, acl->root.ns->path);
}

static bool same_policy(PolicyRef a, PolicyRef b)
{
    return namespace_is(a.ns, b.ns) && str_eq(a.name, b.name);
}

bool acl_next_group(const Acl *acl, AclSources *rest, AclSources *out)
{
    if (rest->count == 0)
        return false;
    size_t count = acl->has_unions ? 1 : rest->count;
    while (count < rest->count && same_policy(rest->items[0].policy, rest->items[count].policy))
        count++;
    *out = (AclSources){rest->items, count};
    *rest = (AclSources){rest->items + count, rest->count - count};
    return true;
}

/* The rules, of whichever policies, that have the best pattern for the path. */
static RESULT find_winners(Arena *arena, AclSources group, Time now, Str path, AclSources *out)
{
    *out = (AclSources){0};
    for (size_t i = 0; i < group.count; i++) {
        const AclSource *source = &group.items[i];
        const Str prefix = source->policy.ns->path;
        if (!str_starts(path, prefix))
            continue;
        const PathMatcher match = path_matcher_match(source->rules, str_from(path, prefix.len), now);
        if (match.count == 0)
            continue;
        if (out->count > 0) {
            const AclSource *winner = &out->items[0];
            const int rank = pattern_rank(&match.rules->pattern, prefix.len, &winner->rules.rules->pattern,
                                          winner->policy.ns->path.len);
            if (rank < 0)
                continue;
            if (rank > 0)
                out->count = 0;
        }
        GUARD(add_source(arena, out, source->policy, match));
    }
    return OK;
}

static bool are_exact(AclSources winners)
{
    return winners.count > 0 && pattern_is_exact(&winners.items[0].rules.rules->pattern);
}

/* A rule may name a folder with or without its slash. Exact rules come first, then those that match the slash. */
RESULT acl_find_winners(Arena *arena, AclSources group, Time now, Str path, AclSources *out)
{
    GUARD(find_winners(arena, group, now, path, out));
    if (are_exact(*out) || !str_ends(path, STR("/")))
        return OK;
    AclSources bare;
    GUARD(find_winners(arena, group, now, str_without_suffix(path, STR("/")), &bare));
    if (out->count == 0 || are_exact(bare))
        *out = bare;
    return OK;
}

static RESULT add_up(Arena *arena, AclSources winners, Time now, Grant *out)
{
    for (size_t i = 0; i < winners.count; i++) {
        const PathMatcher match = winners.items[i].rules;
        for (const Rule *rule = match.rules; rule < match.rules + match.count; rule++) {
            if (now < rule->expires_at)
                GUARD(grant_add(arena, out, &rule->grant));
        }
    }
    return OK;
}

RESULT acl_grant_on(Arena *arena, const Acl *acl, Str path, Grant *out)
{
    *out = (Grant){0};
    for (AclSources rest = acl->sources, group, winners; acl_next_group(acl, &rest, &group);) {
        GUARD(acl_find_winners(arena, group, acl->now, path, &winners));
        GUARD(add_up(arena, winners, acl->now, out));
    }
    return OK;
}

static bool any_rule_grants(PathMatcher match, unsigned capability, Time now)
{
    for (size_t i = 0; i < match.count; i++) {
        if (now < match.rules[i].expires_at && (match.rules[i].grant.capabilities & capability) != 0)
            return true;
    }
    return false;
}

/* The sum of the groups of sources that have been evaluated so far. */
typedef struct {
    unsigned capabilities;
    AclSources granting;
    const Json *data; /* these two are of the widest grant that admits the request */
    Constraints *constraints;
} Evaluation;

/* For a list: unfiltered is wider than filtered, and then a longer page than a shorter. */
static bool is_wider(const Constraints *a, const Constraints *b)
{
    if (a == NULL || b == NULL)
        return a == NULL;
    if ((a->key_filter == NULL) != (b->key_filter == NULL))
        return a->key_filter == NULL;
    return b->pagination_limit != 0 && (a->pagination_limit == 0 || a->pagination_limit > b->pagination_limit);
}

static RESULT evaluate(Arena *arena, AclSources winners, Time now, const AclQuery *query, Evaluation *evaluation)
{
    Grant grant = {0};
    GUARD(add_up(arena, winners, now, &grant));
    evaluation->capabilities |= grant.capabilities;
    const unsigned needed = capability_for(query->operation);
    const Json *data = query->data;
    if ((grant.capabilities & needed) == 0 || !grant_admits(arena, &grant, query->operation, query->wrap_ttl, &data))
        return OK;
    if (evaluation->granting.count == 0 || is_wider(grant.constraints, evaluation->constraints)) {
        evaluation->data = data;
        evaluation->constraints = grant.constraints;
    }
    for (size_t i = 0; i < winners.count; i++) {
        if (any_rule_grants(winners.items[i].rules, needed, now))
            GUARD(add_source(arena, &evaluation->granting, winners.items[i].policy, winners.items[i].rules));
    }
    return OK;
}

static RESULT conclude(Arena *arena, const Evaluation *evaluation, const AclQuery *query, AclDecision *decision)
{
    if ((evaluation->capabilities & CAN_NOTHING) != 0)
        return OK;
    decision->has_sudo = (evaluation->capabilities & CAN_SUDO) != 0;
    decision->allowed = evaluation->granting.count > 0 && (decision->has_sudo || !query->needs_sudo);
    if (!decision->allowed)
        return OK;
    decision->data = evaluation->data;
    if (evaluation->constraints != NULL && operation_is_listing(query->operation))
        decision->key_filter = evaluation->constraints->key_filter;
    PolicyRef *granting = ARENA_ARRAY(arena, PolicyRef, evaluation->granting.count);
    ENSURE_ALLOCATED(granting);
    for (size_t i = 0; i < evaluation->granting.count; i++)
        granting[decision->granting_count++] = evaluation->granting.items[i].policy;
    decision->granting = granting;
    return OK;
}

static RESULT decide(Arena *arena, const Acl *acl, const AclQuery *query, AclDecision *decision)
{
    const Str path = acl_full_path(arena, query->ns, query->path);
    if (acl_is_root_on(acl, path)) {
        *decision = (AclDecision){
            .allowed = true, .has_sudo = true, .data = query->data, .granting = &acl->root, .granting_count = 1};
        return arena_check(arena);
    }
    if (query->operation == OP_HELP) {
        decision->allowed = true;
        return OK;
    }

    Evaluation evaluation = {0};
    for (AclSources rest = acl->sources, group, winners; acl_next_group(acl, &rest, &group);) {
        GUARD(operation_is_listing(query->operation) ? acl_find_winners(arena, group, acl->now, path, &winners)
                                                     : find_winners(arena, group, acl->now, path, &winners));
        GUARD(evaluate(arena, winners, acl->now, query, &evaluation));
    }
    GUARD(conclude(arena, &evaluation, query, decision));
    return arena_check(arena);
}

AclDecision acl_check(Arena *arena, const Acl *acl, const AclQuery *query)
{
    const AclDecision refusal = {.data = query->data};
    AclDecision decision = refusal;
    return failed(decide(arena, acl, query, &decision)) ? refusal : decision;
}
