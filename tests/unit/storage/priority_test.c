/* Whom a transaction with priority holds back. It never runs out here, so whoever waits wrongly waits for good. */
#include "storage/store_internal.h"
#include "tests/unit/checks.h"

#define FOLDER ((KeyRange){STR("f/"), STR("f0")})
#define WRITERS 8

static Arena *arena;
static Store *store;

static void set_up(void)
{
    arena = test_arena();
    Engine *engine = NULL;
    assert_ok(memory_engine_open(&engine));
    assert_ok(store_open(engine, &store));
}

static void tear_down(void)
{
    arena_free(arena);
    store_close(store);
}

TestSuite(priority, .init = set_up, .fini = tear_down, .timeout = 120);

typedef struct {
    const char *key;
    bool has_priority;
    ConflictCause cause;
    size_t more_commits;
    pthread_t thread;
    Result result;
    _Atomic Position committed_at;
} Writer;

static RESULT write_once(Writer *writer)
{
    SCOPED(arena_free) Arena *own = test_arena();
    StoreTxn *txn = NULL;
    Row row;
    GUARD(store_begin(store, own, STORE_MAY_BLOCK, &txn));
    if (writer->has_priority) {
        GUARD(store_take_priority(txn, writer->cause));
        GUARD(store_get(txn, STR("shared"), &row));
        GUARD(store_get(txn, str_of(writer->key), &row));
        clock_sleep(MILLISECOND);
    }
    GUARD(store_put(txn, str_of(writer->key), STR("v")));
    GUARD(store_commit(txn));
    writer->committed_at = store_position(txn);
    return OK;
}

static void *run_writer(void *context)
{
    Writer *writer = context;
    for (size_t i = 0; i <= writer->more_commits && !failed(writer->result); i++)
        writer->result = write_once(writer);
    return NULL;
}

static void start(Writer *writer)
{
    cr_assert_eq(pthread_create(&writer->thread, NULL, run_writer, writer), 0);
}

static void finish(Writer *writer)
{
    pthread_join(writer->thread, NULL);
    cr_assert_eq(writer->result.kind, ERR_NONE);
}

static void write_elsewhere(Writer *writer)
{
    start(writer);
    finish(writer);
}

static StoreTxn *holder_of_folder(void)
{
    StoreTxn *txn = NULL;
    Row row;
    Rows rows;
    assert_ok(store_begin(store, arena, STORE_MAY_BLOCK, &txn));
    assert_ok(store_take_priority(txn, 1));
    assert_ok(store_get(txn, STR("shared"), &row));
    assert_ok(store_scan(txn, FOLDER, SIZE_MAX, &rows));
    assert_ok(store_put(txn, STR("f/own"), STR("v")));
    txn->priority.until = clock_monotonic() + 10 * MINUTE;
    return txn;
}

Test(priority, writers_of_other_keys_go_ahead_with_or_without_it)
{
    StoreTxn *holder = holder_of_folder();
    write_elsewhere(&(Writer){"g/a"});
    write_elsewhere(&(Writer){"g/a", .has_priority = true, .cause = 2});
    assert_ok(store_commit(holder));
}

Test(priority, writers_of_what_it_has_read_commit_after_it)
{
    StoreTxn *holder = holder_of_folder();
    Writer writers[] = {{"f/new"}, {"f/other", .has_priority = true, .cause = 2}};
    for (size_t i = 0; i < COUNT_OF(writers); i++)
        start(&writers[i]);
    clock_sleep(50 * MILLISECOND);
    assert_ok(store_commit(holder));
    for (size_t i = 0; i < COUNT_OF(writers); i++) {
        finish(&writers[i]);
        cr_assert_gt(writers[i].committed_at, store_position(holder));
    }
}

Test(priority, it_outlasts_more_commits_than_the_log_holds)
{
    StoreTxn *holder = holder_of_folder();
    write_elsewhere(&(Writer){"g/a", .more_commits = COMMIT_LOG_LENGTH});
    assert_ok(store_commit(holder));
}

Test(priority, once_it_has_run_out_a_change_is_a_conflict)
{
    StoreTxn *holder = holder_of_folder();
    holder->priority.until = 0;
    write_elsewhere(&(Writer){"f/new"});
    assert_fails(store_commit(holder), ERR_CONFLICT);
    cr_assert_neq(store_conflict_cause(holder), 0);
}

Test(priority, it_does_not_hold_back_a_transaction_within_it)
{
    StoreTxn *holder = holder_of_folder();
    assert_ok(write_once(&(Writer){"f/new", .has_priority = true, .cause = 1}));
    assert_fails(store_commit(holder), ERR_CONFLICT);
}

Test(priority, writers_of_one_key_run_in_order_and_none_conflicts)
{
    Writer writers[WRITERS];
    for (size_t i = 0; i < WRITERS; i++) {
        writers[i] = (Writer){"hot", .has_priority = true, .cause = 1, .more_commits = 5};
        start(&writers[i]);
    }
    for (size_t i = 0; i < WRITERS; i++)
        finish(&writers[i]);
}
