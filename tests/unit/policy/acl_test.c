#include <criterion/criterion.h>

#include "policy/acl_internal.h"
#include "policy/compile.h"
#include "policy/names.h"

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

Test(acl, root_holds_only_at_and_below_its_namespace)
{
    acl.root = (PolicyRef){&CHILD, STR(ROOT_POLICY)};
    cr_assert(ask(OP_DELETE, &CHILD, "a", "{}").allowed);
    cr_assert_not(ask(OP_READ, &TOP, "a", "{}").allowed);
    cr_assert_not(ask(OP_READ, &SIBLING, "a", "{}").allowed);
    cr_assert(acl_reaches(arena, &acl, &TOP, CHILD.path));
    cr_assert_not(acl_reaches(arena, &acl, &TOP, SIBLING.path));
}

Test(acl, a_prefix_is_reached_unless_what_is_granted_there_is_overruled)
{
    hold(&TOP, "grants", "path \"+/data/a\" { policy = \"read\" } path \"k*\" { policy = \"read\" }");
    hold(&TOP, "denies", "path \"kv/*\" { policy = \"deny\" } path \"child/*\" { policy = \"deny\" }");
    cr_assert(acl_reaches(arena, &acl, &TOP, STR("other/")));
    cr_assert(acl_reaches(arena, &acl, &TOP, STR("k/deep/er/")));
    cr_assert_not(acl_reaches(arena, &acl, &TOP, STR("other/deep/")));
    cr_assert_not(acl_reaches(arena, &acl, &TOP, STR("kv/")));
    cr_assert_not(acl_reaches(arena, &acl, &TOP, CHILD.path));
    hold(&CHILD, "inner", "path \"a/b\" { policy = \"read\" }");
    cr_assert(acl_reaches(arena, &acl, &TOP, CHILD.path));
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
