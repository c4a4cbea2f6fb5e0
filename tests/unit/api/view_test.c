#include "api/tasks/task_queue.h"
#include "storage/keyspace.h"
#include "tests/unit/api/database.h"

#define CACHE_BYTES ((size_t)64 << 10)
#define ACCOUNTS 6
#define THREADS 6

static Arena *arena;
static Database database;

static void set_up(void)
{
    arena = test_arena();
    database = open_test_database(CACHE_BYTES);
}

static void tear_down(void)
{
    arena_free(arena);
    close_test_database(&database);
}

TestSuite(view, .init = set_up, .fini = tear_down);

static View begin(StoreMode mode)
{
    Txn *txn = NULL;
    assert_ok(txn_begin(&database, arena, mode, &txn));
    return test_view(txn);
}

static void commit_number(const char *name, int64_t number)
{
    const View view = begin(STORE_MAY_BLOCK);
    assert_ok(view_put(view, &JSON_RECORD, str_of(name), json_new_int(arena, number)));
    assert_ok(txn_commit(view.txn));
}

static int64_t read_number(View view, const char *name)
{
    const Json *number = NULL;
    assert_ok(VIEW_GET(view, &JSON_RECORD, str_of(name), &number));
    return number != NULL ? json_as_int(number) : -1;
}

static Str listed(View view, Result (*list)(View, Str, StrList *), const char *folder)
{
    StrList names;
    assert_ok(list(view, str_of(folder), &names));
    return strlist_join(arena, names, STR(" "));
}

static Rows rows_of(const char *keyspace)
{
    Rows rows;
    assert_ok(store_scan(txn_store(begin(STORE_MAY_BLOCK).txn), key_range_of_prefix(arena, str_of(keyspace)), SIZE_MAX,
                         &rows));
    return rows;
}

Test(view, folders_exist_while_something_lies_in_them)
{
    static const char *const NAMES[] = {"b", "a/x", "a/y/z", "a", "a_c/d", "a%/e"};
    for (size_t i = 0; i < COUNT_OF(NAMES); i++)
        commit_number(NAMES[i], 1);
    const View view = begin(STORE_MAY_BLOCK);
    assert_str(listed(view, view_list, ""), "a a%/ a/ a_c/ b");
    assert_str(listed(view, view_list, "a%/"), "e");
    assert_str(listed(view, view_scan, "a/"), "x y/z");

    assert_ok(view_delete(view, &JSON_RECORD, STR("a/y/z")));
    assert_str(listed(view, view_list, "a/"), "x");
    assert_ok(view_delete_folder(view, STR("a/")));
    assert_str(listed(view, view_list, ""), "a a%/ a_c/ b");
    assert_ok(view_delete_folder(view, STR_EMPTY));
    assert_ok(txn_commit(view.txn));
    cr_assert_eq(rows_of(KEYSPACE_RECORDS).count, 0);
}

Test(view, emptying_a_folder_conflicts_with_filling_it)
{
    commit_number("f/old", 1);
    const View filler = begin(STORE_MAY_BLOCK);
    const View emptier = begin(STORE_MAY_BLOCK);
    assert_ok(view_put(filler, &JSON_RECORD, STR("f/new"), json_new_null()));
    assert_ok(view_delete(emptier, &JSON_RECORD, STR("f/old")));
    assert_ok(txn_commit(emptier.txn));
    assert_fails(txn_commit(filler.txn), ERR_CONFLICT);
}

Test(view, storage_shows_no_name_and_takes_long_ones)
{
    const Str name = str_format(arena, "plainfolder/plainname%03000d", 0);
    commit_number(name.ptr, 5);
    cr_assert_eq(read_number(begin(STORE_MAY_BLOCK), name.ptr), 5);
    const Rows rows = rows_of(KEYSPACE_RECORDS);
    cr_assert_eq(rows.count, 2);
    for (size_t i = 0; i < rows.count; i++)
        cr_assert_eq(str_find(str_concat(arena, rows.items[i].key, rows.items[i].value), STR("plain")), STR_NOT_FOUND);
}

Test(view, a_row_moved_to_another_key_fails_the_transaction)
{
    commit_number("a", 1);
    commit_number("b", 2);
    const Rows rows = rows_of(KEYSPACE_RECORDS);
    const View swapper = begin(STORE_MAY_BLOCK);
    for (size_t i = 0; i < 2; i++)
        assert_ok(store_put(txn_store(swapper.txn), rows.items[i].key, rows.items[1 - i].value));
    assert_ok(txn_commit(swapper.txn));

    const View view = begin(STORE_MAY_BLOCK);
    const Json *value = NULL;
    assert_fails(VIEW_GET(view, &JSON_RECORD, STR("a"), &value), ERR_INTERNAL);
    assert_fails(txn_commit(view.txn), ERR_INTERNAL);
}

Test(view, records_and_absences_are_served_from_the_cache_until_they_change)
{
    commit_number("a", 1);
    const Json *value = NULL;
    assert_fails(VIEW_GET(begin(STORE_NEVER_BLOCK), &JSON_RECORD, STR("a"), &value), ERR_WOULD_BLOCK);
    cr_assert_eq(read_number(begin(STORE_MAY_BLOCK), "a") + read_number(begin(STORE_MAY_BLOCK), "b"), 0);
    cr_assert_eq(read_number(begin(STORE_NEVER_BLOCK), "a"), 1);
    cr_assert_eq(read_number(begin(STORE_NEVER_BLOCK), "b"), -1);

    commit_number("a", 2);
    commit_number("b", 3);
    cr_assert_eq(read_number(begin(STORE_NEVER_BLOCK), "a"), 2);
    cr_assert_eq(read_number(begin(STORE_MAY_BLOCK), "b"), 3);
    cache_close(database.cache);
    cr_assert_eq(read_number(begin(STORE_MAY_BLOCK), "a"), 2);
    cr_assert_eq(cache_stats(database.cache).bytes, 0);
}

Test(view, a_cache_hit_is_checked_at_commit_and_an_uncommitted_write_is_never_cached)
{
    commit_number("a", 1);
    cr_assert_eq(read_number(begin(STORE_MAY_BLOCK), "a"), 1);
    const View view = begin(STORE_MAY_BLOCK);
    cr_assert_eq(read_number(view, "a"), 1);
    assert_ok(view_put(view, &JSON_RECORD, STR("b"), json_new_int(arena, 9)));
    cr_assert_eq(read_number(view, "b"), 9);
    commit_number("a", 2);
    assert_fails(txn_commit(view.txn), ERR_CONFLICT);
    cr_assert_eq(read_number(begin(STORE_MAY_BLOCK), "b"), -1);
}

static RESULT decode_while_overtaken(UNUSED Arena *entry_arena, const Json *document, const void **out)
{
    if (json_as_int(document) == 1)
        commit_number("a", 2);
    *out = document;
    return OK;
}

Test(view, a_fill_that_a_commit_overtook_is_dropped)
{
    static const RecordType SLOW_RECORD = {.decode = decode_while_overtaken};
    commit_number("a", 1);
    const Json *value = NULL;
    for (int64_t expected = 1; expected <= 2; expected++) {
        assert_ok(VIEW_GET(begin(STORE_MAY_BLOCK), &SLOW_RECORD, STR("a"), &value));
        cr_assert_eq(json_as_int(value), expected);
    }
}

Test(view, the_cache_keeps_to_its_budget_and_keeps_what_is_used)
{
    commit_number("hot", 1);
    cr_assert_eq(read_number(begin(STORE_MAY_BLOCK), "hot"), 1);
    for (int i = 0; i < 3000; i++) {
        cr_assert_eq(read_number(begin(STORE_MAY_BLOCK), str_format(arena, "cold%d", i).ptr), -1);
        cr_assert_eq(read_number(begin(STORE_NEVER_BLOCK), "hot"), 1);
        cr_assert_leq(cache_stats(database.cache).bytes, CACHE_BYTES);
    }
}

/* Moves one unit between accounts, and fails if the accounts that it sees do not add up. */
static RESULT transfer(Txn *txn, void *seed)
{
    const View view = test_view(txn);
    const size_t from = draw(seed, ACCOUNTS);
    const size_t to = (from + 1 + draw(seed, ACCOUNTS - 1)) % ACCOUNTS;
    int64_t total = 0;
    for (size_t i = 0; i < ACCOUNTS; i++) {
        const Str name = str_format(txn_arena(txn), "%zu", i);
        const Json *balance = NULL;
        GUARD(VIEW_GET(view, &JSON_RECORD, name, &balance));
        total += json_as_int(balance);
        if (i == from || i == to)
            GUARD(view_put(view, &JSON_RECORD, name,
                           json_new_int(txn_arena(txn), json_as_int(balance) + (i == to ? 1 : -1))));
    }
    ENSURE(total == 0, ERR_INTERNAL, "the accounts add up to %lld", (long long)total);
    return OK;
}

static void *transfer_many(void *seed)
{
    for (int i = 0; i < 300; i++) {
        SCOPED(arena_free) Arena *own = test_arena();
        assert_ok(txn_run(&database, own, transfer, seed));
    }
    return NULL;
}

Test(view, concurrent_transactions_are_serializable_and_none_starves)
{
    pthread_t threads[THREADS];
    uint64_t seeds[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        seeds[i] = i;
        cr_assert_eq(pthread_create(&threads[i], NULL, transfer_many, &seeds[i]), 0);
    }
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    assert_ok(txn_run(&database, arena, transfer, &seeds[0]));
}

Test(view, tasks_come_due_in_order_and_go_with_their_namespace)
{
    store_test_namespace(&database);
    const size_t rows_of_root = rows_of(KEYSPACE_RECORDS).count;
    const View view = begin(STORE_MAY_BLOCK);
    const Time now = txn_now(view.txn);
    const Task tasks[] = {
        {now - SECOND, &TEST_NAMESPACE, STR("kind"), STR("second one")},
        {now + HOUR, &TEST_NAMESPACE, STR("kind"), STR("later")},
        {0, &TEST_NAMESPACE, STR("kind"), STR("first")},
        {0, &TEST_NAMESPACE, STR("kind"), STR("removed")},
    };
    for (size_t i = 0; i < COUNT_OF(tasks); i++)
        assert_ok(task_queue_add(view.txn, &tasks[i]));
    assert_ok(task_queue_remove(view.txn, &tasks[3]));
    Task *due = NULL;
    size_t count = 0;
    assert_ok(task_queue_due(view.txn, STR_EMPTY, 10, &due, &count));
    cr_assert_eq(count, 2);
    assert_str(due[0].subject, "first");
    assert_str(due[1].subject, "second one");
    assert_ok(txn_commit(view.txn));

    for (bool done = false; !done;) {
        Txn *txn = begin(STORE_MAY_BLOCK).txn;
        assert_ok(sweep_namespace(txn, TEST_NAMESPACE.id, 2, &done));
        assert_ok(txn_commit(txn));
    }
    cr_assert_eq(rows_of(KEYSPACE_TASK_QUEUE).count, 0);
    cr_assert_eq(rows_of(KEYSPACE_RECORDS).count, rows_of_root);
}
