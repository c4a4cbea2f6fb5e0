#include "storage/store.h"

#include "base/buf.h"
#include "storage/keyspace.h"
#include "tests/unit/checks.h"
#include "tests/unit/scratch_folder.h"

#define ALL_KEYS ((KeyRange){STR("k"), STR("l")})

static Store *store;
static const char folder[] = "data";

static void open_with(Engine *engine)
{
    if (store != NULL)
        store_close(store);
    assert_ok(store_open(engine, &store));
}

static void reopen_lmdb(void)
{
    if (store != NULL)
        store_close(TAKE(store));
    Engine *engine = NULL;
    assert_ok(lmdb_engine_open(folder, &engine));
    open_with(engine);
}

static void set_up(void)
{
    enter_scratch_folder();
    Engine *engine = NULL;
    assert_ok(memory_engine_open(&engine));
    open_with(engine);
}

static void tear_down(void)
{
    if (store != NULL)
        store_close(store);
    leave_scratch_folder();
}

TestSuite(store, .init = set_up, .fini = tear_down);

static StoreTxn *begin(void)
{
    StoreTxn *txn = NULL;
    assert_ok(store_begin(store, arena, STORE_MAY_BLOCK, &txn));
    return txn;
}

static void commit_one(const char *key, const char *value)
{
    StoreTxn *txn = begin();
    assert_ok(store_put(txn, str_of(key), str_of(value)));
    assert_ok(store_commit(txn));
}

static Str read_value(StoreTxn *txn, const char *key)
{
    Row row;
    assert_ok(store_get(txn, str_of(key), &row));
    return row.present ? row.value : STR("absent");
}

Test(store, lmdb_grows_past_its_first_map_and_admits_one_process)
{
    reopen_lmdb();
    const Str large = str_bytes(arena_alloc(arena, 40, 1 << 20), 40 << 20);
    StoreTxn *txn = begin();
    assert_ok(store_put(txn, STR("k"), large));
    assert_ok(store_commit(txn));
    reopen_lmdb();
    cr_assert(str_eq(read_value(begin(), "k"), large));
    Engine *second = NULL;
    assert_fails(lmdb_engine_open(folder, &second), ERR_INVALID);
}

Test(store, a_first_commit_may_name_its_own_format)
{
    commit_one(KEYSPACE_FORMAT, STORAGE_FORMAT_TAKEN_OVER);
    cr_assert(str_is(read_value(begin(), KEYSPACE_FORMAT), STORAGE_FORMAT_TAKEN_OVER));
}

Test(store, a_newer_format_is_refused)
{
    reopen_lmdb();
    commit_one("k", "v");
    commit_one(KEYSPACE_FORMAT, "3");
    store_close(TAKE(store));
    Engine *engine = NULL;
    assert_fails(lmdb_engine_open(folder, &engine), ERR_INTERNAL);
    cr_assert_not_null(strstr(error_message(), "the storage has format 3"), "%s", error_message());
}

Test(store, of_two_writers_that_saw_an_absence_one_wins)
{
    StoreTxn *txns[] = {begin(), begin()};
    for (size_t i = 0; i < 2; i++) {
        assert_str(read_value(txns[i], "k"), "absent");
        assert_ok(store_put(txns[i], STR("k"), STR("v")));
    }
    assert_ok(store_commit(txns[0]));
    assert_fails(store_commit(txns[1]), ERR_CONFLICT);
}

Test(store, a_row_that_enters_a_scanned_range_conflicts_but_not_one_past_its_limit)
{
    commit_one("k5", "v");
    StoreTxn *txns[] = {begin(), begin()};
    const size_t limits[] = {SIZE_MAX, 1};
    for (size_t i = 0; i < 2; i++) {
        Rows rows;
        assert_ok(store_scan(txns[i], ALL_KEYS, limits[i], &rows));
        assert_ok(store_put(txns[i], STR("other"), STR("v")));
    }
    commit_one("k7", "v");
    assert_fails(store_commit(txns[0]), ERR_CONFLICT);
    assert_ok(store_commit(txns[1]));
}

Test(store, a_reader_sees_one_position_or_fails_for_good)
{
    commit_one("a", "old");
    StoreTxn *untouched = begin();
    StoreTxn *overtaken = begin();
    assert_str(read_value(untouched, "c"), "absent");
    assert_str(read_value(overtaken, "a"), "old");
    commit_one("a", "new");
    commit_one("b", "new");

    assert_str(read_value(untouched, "b"), "new");
    assert_str(read_value(overtaken, "c"), "absent");
    Row row;
    assert_fails(store_get(overtaken, STR("b"), &row), ERR_CONFLICT);
    assert_fails(store_commit(overtaken), ERR_CONFLICT);
}

Test(store, a_writer_older_than_the_log_conflicts)
{
    StoreTxn *old = begin();
    assert_str(read_value(old, "k"), "absent");
    commit_one("k", "v");
    for (int i = 0; i < 5000; i++)
        commit_one("other", "v");
    assert_ok(store_put(old, STR("k"), STR("late")));
    assert_fails(store_commit(old), ERR_CONFLICT);
}

Test(store, an_event_loop_is_never_made_to_wait)
{
    StoreTxn *txn = NULL;
    assert_ok(store_begin(store, arena, STORE_NEVER_BLOCK, &txn));
    Row row;
    assert_fails(store_get(txn, STR("k"), &row), ERR_WOULD_BLOCK);
    assert_fails(store_status(txn), ERR_WOULD_BLOCK);
}

static RESULT refuse_commit(UNUSED Engine *engine, UNUSED const Row *changes, UNUSED size_t count,
                            UNUSED Position position)
{
    return FAIL(ERR_INTERNAL, "the disk is full");
}

Test(store, a_failed_commit_changes_nothing_and_holds_up_nothing)
{
    Engine *engine = NULL;
    assert_ok(memory_engine_open(&engine));
    open_with(engine);
    const Engine working = *engine;
    engine->commit = refuse_commit;
    StoreTxn *txn = begin();
    assert_ok(store_put(txn, STR("k"), STR("lost")));
    assert_fails(store_commit(txn), ERR_INTERNAL);
    assert_str(str_of(error_message()), "the disk is full");
    assert_str(read_value(begin(), "k"), "absent");
    engine->commit = working.commit;
    commit_one("k", "kept");
    assert_str(read_value(begin(), "k"), "kept");
}

/* An engine that others share. Its next read can be made to meet a history that has not been followed. */
static Engine unshared;
static bool meets_other_history;

static RESULT get_shared(Engine *engine, Arena *into, Str key, Row *out, Position *at)
{
    GUARD(unshared.get(engine, into, key, out, at));
    *at = meets_other_history ? POSITION_UNKNOWN : *at;
    return OK;
}

static RESULT follow_shared(Engine *engine, Arena *into, NewCommits *out)
{
    Row row;
    return unshared.get(engine, into, STR("a"), &row, &out->head);
}

Test(store, a_read_from_before_its_own_takeover_does_not_depose_the_writer)
{
    Engine *engine = NULL;
    assert_ok(memory_engine_open(&engine));
    unshared = *engine;
    engine->get = get_shared;
    engine->follow = follow_shared;
    open_with(engine);
    StoreTxn *earlier = begin();
    assert_ok(engine->commit(engine, &(Row){STR(KEYSPACE_FORMAT), STR(STORAGE_FORMAT), true}, 1, 1));
    assert_ok(store_start_writing(store));

    Row row;
    meets_other_history = true;
    cr_assert_eq(store_get(earlier, STR("a"), &row).kind, ERR_CONFLICT);
    cr_assert(store_is_writable(store));
    cr_assert_eq(store_get(begin(), STR("a"), &row).kind, ERR_CONFLICT);
    cr_assert(!store_is_writable(store));
}
