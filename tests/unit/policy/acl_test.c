#include <criterion/criterion.h>
#include <stdlib.h>

#include "policy/acl_index.h"
#include "policy/acl_internal.h"
#include "policy/policy_names.h"
#include "policy/policy_parser.h"

static const Namespace TOP = {.path = STR_INIT("")};
static const Namespace CHILD = {.parent = &TOP, .path = STR_INIT("child/")};
static const Namespace SIBLING = {.parent = &TOP, .path = STR_INIT("children/")};

static Arena *arena;
static AclSource sources[4];
static Acl acl = {.now = 1, .sources.items = sources};

static void set_up(void)
{
    arena = arena_new(0);
}

static void tear_down(void)
{
    arena_free(arena);
}

TestSuite(acl, .init = set_up, .fini = tear_down);

static void hold(const Namespace *ns, const char *name, const char *text)
{
    RuleSet rules;
    cr_assert(!failed(policy_compile(arena, str_of(text), &rules)), "%s", error_message());
    sources[acl.sources.count++] = (AclSource){{ns, str_of(name)}, rules.fixed};
}

static AclDecision ask(Operation operation, const Namespace *ns, const char *path, const char *data)
{
    AclQuery query = {.operation = operation, .ns = ns, .path = str_of(path)};
    cr_assert(!failed(json_parse(arena, str_of(data), NULL, &query.data)));
    return acl_check(arena, &acl, &query);
}

Test(acl, only_the_policies_that_give_the_capability_are_named)
{
    hold(&TOP, "wide", "path \"*\" { policy = \"sudo\" }");
    hold(&TOP, "lister", "path \"child/a\" { capabilities = [\"list\"] }");
    hold(&CHILD, "reader", "path \"a\" { capabilities = [\"read\"] }");
    const AclDecision decision = ask(OP_READ, &CHILD, "a", "{}");
    cr_assert(decision.allowed && !decision.has_sudo);
    cr_assert(decision.granting_count == 1 && str_is(decision.granting[0].name, "reader"));
}

static bool has_capabilities(const Namespace *ns, const char *path, const char *expected)
{
    return str_is(strlist_join(arena, acl_capabilities(arena, &acl, ns, str_of(path)), STR(" ")), expected);
}

Test(acl, rules_of_two_namespaces_compete_on_the_whole_path)
{
    hold(&CHILD, "inner", "path \"kv/*\" { capabilities = [\"read\"] } path \"+/b\" { capabilities = [\"update\"] }");
    hold(&TOP, "same", "path \"child/kv/*\" { capabilities = [\"list\"] }");
    hold(&TOP, "outer", "path \"child/kv/x*\" { policy = \"deny\" } path \"c*\" { capabilities = [\"scan\"] }");
    cr_assert(has_capabilities(&CHILD, "kv/b", "list read"));
    cr_assert(has_capabilities(&CHILD, "kv/x", "deny"));
    cr_assert(has_capabilities(&CHILD, "other/b", "update"));
    cr_assert(has_capabilities(&CHILD, "other/c", "scan"));
    cr_assert(has_capabilities(&SIBLING, "kv/b", "scan"));
}

static bool reaches(Str prefix)
{
    AclIndex *index = NULL;
    bool is_reached = false;
    cr_assert(!failed(acl_index_build(arena, &acl, &TOP, prefix, &index)));
    cr_assert(!failed(acl_index_reaches(index, prefix, &is_reached)));
    return is_reached;
}

Test(acl, root_holds_only_at_and_below_its_namespace)
{
    acl.root = (PolicyRef){&CHILD, STR(ROOT_POLICY)};
    cr_assert(ask(OP_DELETE, &CHILD, "a", "{}").allowed);
    cr_assert_not(ask(OP_READ, &TOP, "a", "{}").allowed);
    cr_assert_not(ask(OP_READ, &SIBLING, "a", "{}").allowed);
    cr_assert(reaches(CHILD.path));
    cr_assert_not(reaches(SIBLING.path));
}

Test(acl, a_prefix_is_reached_unless_what_is_granted_there_is_overruled)
{
    hold(&TOP, "grants", "path \"+/data/a\" { policy = \"read\" } path \"k*\" { policy = \"read\" }");
    hold(&TOP, "denies", "path \"kv/*\" { policy = \"deny\" } path \"child/*\" { policy = \"deny\" }");
    cr_assert(reaches(STR("other/")));
    cr_assert(reaches(STR("k/deep/er/")));
    cr_assert_not(reaches(STR("other/deep/")));
    cr_assert_not(reaches(STR("kv/")));
    cr_assert_not(reaches(CHILD.path));
    hold(&CHILD, "inner", "path \"a/b\" { policy = \"read\" }");
    cr_assert(reaches(CHILD.path));
}

static unsigned seed;

static const char *pick(const char *const *words, size_t count)
{
    return words[(size_t)rand_r(&seed) % count];
}

/* One to three segments, and one of the endings. */
static Str random_path(const char *wildcard, const char *ending)
{
    const char *const segments[] = {"a", "b", "child", wildcard};
    const char *const endings[] = {"", "/", ending};
    Str path = str_of(pick(segments, COUNT_OF(segments)));
    for (int more = rand_r(&seed) % 3; more > 0; more--)
        path = str_format(arena, "%s/%s", path.ptr, pick(segments, COUNT_OF(segments)));
    return str_concat(arena, path, str_of(pick(endings, COUNT_OF(endings))));
}

static void hold_random_policies(void)
{
    static const char *const CAPABILITIES[] = {"read", "read", "list", "update", "deny"};
    static const char *const EXTRAS[] = {"", "", "", "required_parameters = [\"a\"]"};
    acl.sources.count = 0;
    acl.has_unions = rand_r(&seed) % 2 == 0;
    while (acl.sources.count < COUNT_OF(sources)) {
        Str text = STR_EMPTY;
        for (int i = 0; i < 4; i++)
            text = str_format(arena, "%s path \"%s\" { capabilities = [\"%s\"]\n%s }\n", text.ptr,
                              random_path("+", "/*").ptr, pick(CAPABILITIES, COUNT_OF(CAPABILITIES)),
                              pick(EXTRAS, COUNT_OF(EXTRAS)));
        hold(rand_r(&seed) % 3 == 0 ? &CHILD : &TOP, str_format(arena, "p%zu", acl.sources.count).ptr, text.ptr);
    }
}

Test(acl, the_index_answers_as_the_acl_does)
{
    int allowed = 0;
    for (unsigned round = 1; round <= 300; round++) {
        seed = round;
        hold_random_policies();
        AclIndex *index = NULL;
        cr_assert(!failed(acl_index_build(arena, &acl, &TOP, STR_EMPTY, &index)));
        for (int i = 0; i < 60; i++) {
            const Str path = random_path("c", "b");
            const AclQuery query = {rand_r(&seed) % 2 == 0 ? OP_LIST : OP_READ, &TOP, path};
            bool answer = false;
            cr_assert(!failed(acl_index_allows(index, query.operation, path, &answer)));
            cr_assert(answer == acl_check(arena, &acl, &query).allowed, "seed %u: %s", round, path.ptr);
            allowed += answer;
        }
    }
    cr_assert(allowed > 500, "only %d were allowed", allowed);
}

Test(acl, a_denied_number_is_denied_in_every_spelling)
{
    hold(&TOP, "p", "path \"a\" { policy = \"write\", denied_parameters = { n = [10] } }");
    cr_assert_not(ask(OP_UPDATE, &TOP, "a", "{\"n\": 1e1}").allowed);
    cr_assert(ask(OP_UPDATE, &TOP, "a", "{\"n\": 11}").allowed);
}

Test(acl, keys_that_would_narrow_a_rule_are_refused_not_dropped)
{
    static const char *const KEYS[] = {"mfa_methods = [\"a\"]", "control_group { ttl = 1 }"};
    for (size_t i = 0; i < COUNT_OF(KEYS); i++) {
        RuleSet rules;
        cr_assert(failed(policy_compile(arena, str_format(arena, "path \"a\" { %s }", KEYS[i]), &rules)));
        cr_assert(strstr(error_message(), "is not supported") != NULL, "%s", error_message());
    }
}

Test(acl, root_in_any_spelling_and_dot_segments_cannot_be_assigned)
{
    StrList names;
    cr_assert(!failed(policy_names_assignable(arena, strlist_split(arena, STR("B, a..b ,b"), ','), &names)));
    cr_assert(str_is(strlist_join(arena, names, STR(",")), "a..b,b"));
    Str refused[] = {STR(" RoOt\t"), STR("Response-Wrapping"), STR("a/../b"), STR(" .")};
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        cr_assert(failed(policy_names_assignable(arena, (StrList){.items = &refused[i], .count = 1}, &names)));
}
