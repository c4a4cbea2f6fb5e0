/* A policy, a path to try on it, and a request's data. */
#include "policy/identity_template.h"
#include "policy/policy_parser.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/policy/pattern_model.h"

#define NOW clock_now()

static Identity identity;

void fuzz_prepare(Arena *arena)
{
    static IdentityAlias alias = {STR_INIT("alias-id"), STR_INIT("auth_jwt_1"), STR_INIT("alias")};
    static IdentityGroup group = {STR_INIT("group-id.ns"), STR_INIT("team")};
    const Json *metadata =
        json_of(arena, "{'k':'v','empty':'','slash':'" MARKER "/x','star':'" MARKER "*','plus':'+'}");
    alias.metadata = alias.custom_metadata = group.metadata = metadata;
    identity = (Identity){STR("entity-id"), STR("entity"), metadata, false, &alias, 1, &group, 1};
}

static void check_match(PathMatcher rules, Str path)
{
    const Rule *best = NULL;
    for (size_t i = 0; i < rules.count; i++) {
        const Rule *rule = &rules.rules[i];
        if (NOW < rule->expires_at && matches_naively(&rule->pattern, path) &&
            (best == NULL || pattern_rank(&rule->pattern, 0, &best->pattern, 0) > 0))
            best = rule;
    }
    const PathMatcher found = path_matcher_match(rules, path, NOW);
    CHECK(best == NULL ? found.count == 0 : found.count > 0 && found.rules == best);
}

/* The reverse lookup relies on the widened form of a path matching all that a filled one does. */
static void check_templated(Arena *arena, Str templated, TemplateAllowance allowance, Str path)
{
    Str filled;
    bool is_found = false;
    Pattern pattern;
    if (is_accepted_discreetly(template_fill_path(arena, templated, &identity, allowance, &filled, &is_found)) &&
        is_found && is_accepted_discreetly(pattern_parse(filled, &pattern)) && matches_naively(&pattern, path))
        CHECK(template_may_match(arena, templated, allowance, path));
}

static void check_grants(Arena *arena, PathMatcher rules, const Json *data)
{
    Grant sum = {0};
    bool has_denial = false;
    for (size_t i = 0; i < rules.count; i++) {
        CHECK_OK(grant_add(arena, &sum, &rules.rules[i].grant));
        has_denial |= rules.rules[i].grant.capabilities == CAN_NOTHING;
    }
    CHECK(!has_denial || sum.capabilities == CAN_NOTHING);
    for (Operation operation = OP_READ; operation <= OP_SCAN; operation++) {
        const Json *admitted = data;
        if (grant_admits(arena, &sum, operation, MINUTE, &admitted) && !operation_is_listing(operation))
            CHECK(admitted == data);
    }
}

/* The text is gone before the rules are used, as it is for a cached policy. */
static bool compile(Arena *arena, Str *input, RuleSet *out)
{
    SCOPED(arena_free) Arena *scratch = arena_new(0);
    CHECK(scratch != NULL);
    return is_accepted(policy_compile(arena, next_part(scratch, input), out));
}

void fuzz_one(Arena *arena, Str input)
{
    RuleSet rules;
    if (!compile(arena, &input, &rules))
        return;
    const Str path = next_part(arena, &input);
    check_match(rules.fixed, path);
    for (size_t i = 0; i < rules.fixed.count && i < 8; i++)
        check_match(rules.fixed, rules.fixed.rules[i].pattern.stem);
    for (size_t i = 0; i < rules.templated_count * 4; i++)
        check_templated(arena, rules.templated[i / 4].pattern.stem, (TemplateAllowance){i & 1, i & 2}, path);

    const Json *data = NULL;
    if (!failed(json_parse(arena, input, NULL, &data)) && data->kind == JSON_OBJECT)
        check_grants(arena, rules.fixed, data);
}
