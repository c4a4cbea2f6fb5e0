#include "policy/path_index.h"

#include "tests/unit/api/database.h"

static Database database;
static Arena *arena;
static Txn *txn;

static void set_up(void)
{
    database = open_test_database(1 << 24);
    store_test_namespace(&database);
    arena = test_arena();
    assert_ok(txn_begin(&database, arena, STORE_MAY_BLOCK, &txn));
}

static void tear_down(void)
{
    arena_free(arena);
    close_test_database(&database);
}

TestSuite(policy_index, .init = set_up, .fini = tear_down);

static void commit(void)
{
    assert_ok(txn_commit(txn));
    store_end(txn_store(txn));
    assert_ok(txn_begin(&database, arena, STORE_MAY_BLOCK, &txn));
}

static Str rule_for(Str pattern)
{
    return str_format(arena, "path \"%.*s\" { capabilities = [\"read\"] }\n", STR_ARG(pattern));
}

static void put(Str name, Str text)
{
    assert_ok(policy_put(txn, &TEST_NAMESPACE, name, &(Policy){.text = text, .expires_at = NEVER}));
}

static StrList find(Str path)
{
    StrList names = {0};
    assert_ok(policy_index_find(txn, &TEST_NAMESPACE, path, &names));
    strlist_sort_unique(&names);
    return names;
}

static Str found_for(const char *path)
{
    return strlist_join(arena, find(str_of(path)), STR(" "));
}

static Str draw_path(uint64_t *seed, bool with_wildcards, uint64_t most_segments)
{
    static const char *const SEGMENTS[] = {"a", "b", "ab", "a+", "+"};
    Buf path = buf_new(arena);
    for (uint64_t left = draw(seed, most_segments) + 1; left > 0; left--) {
        buf_add(&path, str_of(SEGMENTS[draw(seed, COUNT_OF(SEGMENTS))]));
        buf_add(&path, left > 1 || draw(seed, 4) == 0 ? STR("/") : STR_EMPTY);
    }
    if (with_wildcards && draw(seed, 2) == 0 && !str_ends(buf_str(&path), STR("+")))
        buf_add_byte(&path, '*');
    return buf_str(&path);
}

static void check_against_every_policy(uint64_t most_segments, int rewrites)
{
    enum {
        POLICIES = 60
    };
    uint64_t seed = most_segments;
    for (int i = 0; i < rewrites; i++) {
        const Str name = str_format(arena, "team/%d", (int)draw(&seed, POLICIES));
        const Str first = rule_for(draw_path(&seed, true, most_segments));
        put(name, str_concat(arena, first, rule_for(draw_path(&seed, true, most_segments))));
    }
    commit();
    StrList all;
    assert_ok(policy_list(txn, &TEST_NAMESPACE, STR("team/"), &all));
    size_t matches = 0;
    for (int i = 0; i < 100; i++) {
        const Str path = draw_path(&seed, false, most_segments);
        const StrList found = find(path);
        STRLIST_EACH (name, all) {
            const Policy *policy = NULL;
            assert_ok(policy_get(txn, &TEST_NAMESPACE, *name, &policy));
            const bool matched = path_matcher_match(policy->rules.fixed, path, 0).count > 0;
            const bool may_overflow = most_segments > 3;
            matches += matched;
            cr_assert(matched == strlist_has(found, *name) || (may_overflow && !matched), "%s", path.ptr);
        }
    }
    cr_assert_gt(matches, 100);
}

Test(policy_index, finds_exactly_the_policies_that_match)
{
    check_against_every_policy(3, 200);
}

Test(policy_index, misses_none_when_there_are_more_shapes_than_it_keeps)
{
    check_against_every_policy(9, 600);
}

Test(policy_index, two_more_rules_in_a_thousand_write_two_more_rows)
{
    Buf text = buf_new(arena);
    for (int i = 0; i < 1000; i++)
        buf_add(&text, rule_for(str_format(arena, "kv/data/%d", i)));
    put(STR("ci"), buf_str(&text));
    commit();
    buf_add(&text, rule_for(STR("kv/data/new")));
    buf_add(&text, rule_for(STR("kv/metadata/new")));
    put(STR("ci"), buf_str(&text));
    cr_assert_eq(txn_mark(txn).writes, 3);
    assert_str(found_for("kv/metadata/new"), "ci");
    assert_ok(policy_delete(txn, &TEST_NAMESPACE, STR("ci")));
    assert_str(found_for("kv/metadata/new"), "");
}

/* As versions without the index wrote it. */
static void put_without_index(Str name, Str text)
{
    Json *document = json_new_object(arena);
    json_set_str(document, "text", text);
    json_set_int(document, "version", 1);
    assert_ok(view_put(view_of_area(txn, &TEST_NAMESPACE, AREA_POLICIES), &JSON_RECORD, name, document));
}

static bool run_due_task(void)
{
    commit();
    Task *tasks = NULL;
    size_t count = 0;
    bool again = false;
    assert_ok(task_queue_due(txn, STR_EMPTY, 1, &tasks, &count));
    if (count > 0) {
        assert_ok(task_queue_remove(txn, tasks));
        assert_ok(INDEX_POLICIES_TASK.run(txn, tasks, &again));
    }
    return count > 0;
}

Test(policy_index, policies_from_before_the_index_are_found_before_during_and_after_their_migration)
{
    for (int i = 1000; i < 2200; i++)
        put_without_index(str_format(arena, "old/%d", i), rule_for(str_format(arena, "kv/%d/*", i)));
    commit();
    cr_assert(strlist_has(find(STR("kv/2199/a")), STR("old/2199")));
    cr_assert(run_due_task());
    cr_assert(strlist_has(find(STR("kv/2199/a")), STR("old/2199")));

    put(STR("old/1000"), rule_for(STR("moved")));
    put(STR("old/2198"), rule_for(STR("kv/2198/*")));
    put(STR("a-new-one"), rule_for(STR("moved")));
    assert_ok(policy_delete(txn, &TEST_NAMESPACE, STR("old/1001")));
    cr_assert(run_due_task() && run_due_task() && !run_due_task());
    assert_str(found_for("kv/2199/a"), "old/2199");
    assert_str(found_for("kv/2198/a"), "old/2198");
    assert_str(found_for("moved"), "a-new-one old/1000");
    assert_str(found_for("kv/1000/a"), "");
    assert_str(found_for("kv/1001/a"), "");
}

Test(policy_index, a_write_starts_the_migration_too)
{
    put_without_index(STR("old"), rule_for(STR("a")));
    commit();
    put(STR("new"), rule_for(STR("b")));
    cr_assert(run_due_task() && !run_due_task());
    assert_str(found_for("a"), "old");
}
