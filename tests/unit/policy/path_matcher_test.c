#include <criterion/criterion.h>
#include <stdlib.h>

#include "policy/path_matcher.h"
#include "tests/unit/policy/pattern_model.h"

#define NOW 100
#define MOST_RULES 40

static Arena *arena;

static void set_up(void)
{
    arena = arena_new(0);
}

static void tear_down(void)
{
    arena_free(arena);
}

TestSuite(path_matcher, .init = set_up, .fini = tear_down);

static Rule rule_of(Str text)
{
    Rule rule = {.expires_at = NEVER};
    cr_assert(!failed(pattern_parse(text, &rule.pattern)));
    return rule;
}

static Str repeated(const char *text, size_t times)
{
    Buf buf = buf_new(arena);
    for (size_t i = 0; i < times; i++)
        buf_add(&buf, str_of(text));
    return buf_str(&buf);
}

Test(path_matcher, priority_goes_by_first_wildcard_glob_plus_count_length_and_text)
{
    static const char *const WORST_FIRST[] = {
        "*",       "+/b/c/d", "a/+/+/*", "a/+/*", "a/+/c*",   "a/*",     "a/+/+/+",
        "a/+/+/d", "a/+/c/+", "a/+/c/d", "a/b*",  "a/b/c/d*", "a/b/c/d",
    };
    Rule rules[COUNT_OF(WORST_FIRST)];
    for (size_t count = 1; count <= COUNT_OF(WORST_FIRST); count++) {
        const Rule newest = rule_of(str_of(WORST_FIRST[count - 1]));
        rules[count - 1] = newest;
        const PathMatcher best = path_matcher_match(path_matcher_of(rules, count), STR("a/b/c/d"), NOW);
        cr_assert(best.count == 1 && best.rules->pattern.stem.ptr == newest.pattern.stem.ptr, "%s",
                  WORST_FIRST[count - 1]);
    }
}

Test(path_matcher, a_namespace_prefix_counts_as_part_of_the_pattern)
{
    const Pattern inner = rule_of(STR("+/b*")).pattern;
    const Pattern same = rule_of(STR("ns/+/b*")).pattern;
    const Pattern wider = rule_of(STR("n*")).pattern;
    cr_assert_eq(pattern_rank(&inner, 3, &same, 0), 0);
    cr_assert_gt(pattern_rank(&inner, 3, &wider, 0), 0);
}

Test(path_matcher, plus_segments_are_limited_and_a_path_made_of_them_takes_no_longer)
{
    Pattern pattern;
    cr_assert(failed(pattern_parse(repeated("+/", PATTERN_MAX_PLUS_SEGMENTS + 1), &pattern)));
    const Str longest = repeated("+/", PATTERN_MAX_PLUS_SEGMENTS);
    Rule rule = rule_of(longest);
    cr_assert_eq(path_matcher_match(path_matcher_of(&rule, 1), longest, NOW).count, 1);
}

static Str random_path(unsigned *seed)
{
    static const char *const SEGMENTS[] = {"a", "a", "b", "ab", "+", "+", "+a", "", "\xc3\xa9"};
    StrList segments = {0};
    for (int count = 1 + rand_r(seed) % 4; count > 0; count--)
        strlist_add(arena, &segments, str_of(SEGMENTS[(size_t)rand_r(seed) % COUNT_OF(SEGMENTS)]));
    return strlist_join(arena, segments, STR("/"));
}

static PathMatcher random_rules(unsigned *seed, Rule rules[static MOST_RULES])
{
    const size_t count = (size_t)rand_r(seed) % MOST_RULES;
    for (size_t i = 0; i < count; i++) {
        const Str stem = random_path(seed);
        const bool is_glob = rand_r(seed) % 3 == 0 && !str_ends(stem, STR("+"));
        rules[i] = rule_of(is_glob ? str_concat(arena, stem, STR("*")) : stem);
        rules[i].expires_at = rand_r(seed) % 5 == 0 ? NOW : NEVER;
    }
    return path_matcher_of(rules, count);
}

static bool is_the_rule(void *context, const Rule *rule, UNUSED Str rest)
{
    return rule == context;
}

static void check_path(PathMatcher matcher, Str path, Str prefix)
{
    const PathMatcher found = path_matcher_match(matcher, path, NOW);
    if (found.count > 0)
        cr_assert(found.rules->expires_at > NOW && matches_naively(&found.rules->pattern, path));
    for (const Rule *rule = matcher.rules; rule < matcher.rules + matcher.count; rule++) {
        if (rule->expires_at <= NOW || !matches_naively(&rule->pattern, path))
            continue;
        cr_assert(found.count > 0, "%.*s", STR_ARG(path));
        const int rank = pattern_rank(&rule->pattern, 0, &found.rules->pattern, 0);
        const bool is_found = rule >= found.rules && rule < found.rules + found.count;
        cr_assert(is_found ? rank == 0 : rank < 0, "%.*s on %.*s", STR_ARG(rule->pattern.stem), STR_ARG(path));
        cr_assert(path_matcher_visit_below(matcher, prefix, is_the_rule, (void *)rule));
    }
}

Test(path_matcher, generated_rules_match_as_they_do_naively)
{
    unsigned seed = 1;
    for (int round = 0; round < 300; round++) {
        Rule rules[MOST_RULES];
        const PathMatcher matcher = random_rules(&seed, rules);
        for (int i = 0; i < 40; i++) {
            const Str path = random_path(&seed);
            check_path(matcher, path, str_slice(path, 0, str_find_last_byte(path, '/') + 1));
        }
    }
}
