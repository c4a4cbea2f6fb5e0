#include "storage/store.h"

#include "base/buf.h"
#include "storage/keyspace.h"
#include "tests/unit/checks.h"
#include "tests/unit/scratch_folder.h"

#define KEY_COUNT 24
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

typedef struct {
    Str values[KEY_COUNT]; /* NULL where absent */
} Model;

static Str key_at(size_t index)
{
    return str_format(arena, "k%02zu", index);
}

static void check_scan(StoreTxn *txn, const Model *model, size_t from, size_t limit)
{
    Rows rows;
    assert_ok(store_scan(txn, (KeyRange){key_at(from), STR("l")}, limit, &rows));
    size_t seen = 0;
    for (size_t i = from; i < KEY_COUNT && seen < limit; i++) {
        if (model->values[i].ptr == NULL)
            continue;
        cr_assert(seen < rows.count && str_eq(rows.items[seen].key, key_at(i)) &&
                  str_eq(rows.items[seen].value, model->values[i]));
        seen++;
    }
    cr_assert_eq(rows.count, seen);
}

static void random_step(StoreTxn *txn, Model *model, uint64_t *seed)
{
    const size_t index = draw(seed, KEY_COUNT);
    const uint64_t choice = draw(seed, 4);
    if (choice == 0) {
        model->values[index] = str_format(arena, "%.*s", (int)draw(seed, 6), "abcde");
        assert_ok(store_put(txn, key_at(index), model->values[index]));
    } else if (choice == 1) {
        model->values[index] = (Str){0};
        assert_ok(store_delete(txn, key_at(index)));
    } else if (choice == 2) {
        assert_str(read_value(txn, key_at(index).ptr),
                   model->values[index].ptr != NULL ? model->values[index].ptr : "absent");
    } else {
        check_scan(txn, model, index, 1 + draw(seed, KEY_COUNT));
    }
}

static Model run_against_model(int rounds)
{
    Model committed = {0};
    uint64_t seed = 3;
    for (int round = 0; round < rounds; round++) {
        StoreTxn *txn = begin();
        Model model = committed;
        for (int step = 0; step < 8; step++)
            random_step(txn, &model, &seed);
        const size_t mark = store_mark(txn);
        Model undone = model;
        for (int step = 0; step < 8; step++)
            random_step(txn, &undone, &seed);
        store_undo(txn, mark);
        check_scan(txn, &model, 0, SIZE_MAX);
        if (draw(&seed, 4) > 0) {
            assert_ok(store_commit(txn));
            committed = model;
        }
    }
    return committed;
}

Test(store, memory_agrees_with_a_model)
{
    const Model model = run_against_model(300);
    check_scan(begin(), &model, 0, SIZE_MAX);
}

Test(store, lmdb_agrees_with_a_model_and_keeps_it)
{
    reopen_lmdb();
    const Model model = run_against_model(60);
    reopen_lmdb();
    check_scan(begin(), &model, 0, SIZE_MAX);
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

Test(store, a_newer_format_is_refused)
{
    reopen_lmdb();
    commit_one("k", "v");
    commit_one(KEYSPACE_FORMAT, "2");
    store_close(TAKE(store));
    Engine *engine = NULL;
    assert_ok(lmdb_engine_open(folder, &engine));
    assert_fails(store_open(engine, &store), ERR_INTERNAL);
    cr_assert(str_starts(str_of(error_message()), STR("the storage has format 2")));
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

static RESULT follow_shared(Engine *engine, Arena *into, News *out)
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
