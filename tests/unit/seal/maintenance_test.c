#include "seal/barrier/maintenance.h"
#include "storage/keyspace.h"
#include "tests/unit/seal/fixture.h"
#include "tests/unit/seal/suite.h"

#define ROWS 300

static const uint8_t SCOPE[BARRIER_SCOPE_SIZE] = {7};
static Barrier *barrier;
static size_t announced;

static Str key_of(int number)
{
    const Str prefix = str_concat(arena, STR(KEYSPACE_RECORDS), str_bytes(SCOPE, sizeof SCOPE));
    return str_concat(arena, prefix, str_format(arena, "%04d", number));
}

static StoreTxn *writing(int number, const char *text)
{
    StoreTxn *txn = begin();
    Str value;
    EXPECT_OK(barrier_encrypt(barrier, txn, arena, SCOPE, key_of(number), str_of(text), &value));
    EXPECT_OK(store_put(txn, key_of(number), value));
    return txn;
}

static Row stored(StoreTxn *txn, int number)
{
    Row row;
    EXPECT_OK(store_get(txn, key_of(number), &row));
    return row;
}

static void expect_text(int number, const char *text)
{
    StoreTxn *txn = begin();
    Str plaintext;
    EXPECT_OK(barrier_decrypt(barrier, txn, arena, SCOPE, stored(txn, number), &plaintext));
    cr_assert(str_is(plaintext, text));
}

static Maintenance loaded(void)
{
    Maintenance maintenance;
    EXPECT_OK(maintenance_load(barrier, begin(), arena, &maintenance));
    return maintenance;
}

static RESULT commit(const Maintenance *maintenance)
{
    GUARD(maintenance_save(maintenance));
    return store_commit(maintenance->txn);
}

static void rotate(void)
{
    StoreTxn *txn = begin();
    EXPECT_OK(barrier_rotate(barrier, txn, arena));
    EXPECT_OK(store_commit(txn));
    maintenance_wake(barrier);
}

static Duration work_once(void)
{
    Throttle throttle;
    Duration rest = 0;
    EXPECT_OK(maintenance_work(barrier, &throttle, &rest));
    return rest;
}

static void work_until_idle(void)
{
    for (int steps = 0; maintenance_is_due(barrier); steps++) {
        cr_assert_lt(steps, 100);
        work_once();
    }
}

static RESULT remove_term(int64_t number)
{
    const Maintenance maintenance = loaded();
    GUARD(maintenance_remove_term(&maintenance, number));
    return store_commit(maintenance.txn);
}

static void restart(void)
{
    barrier_free(barrier);
    EXPECT_OK(barrier_new(store, &barrier));
    EXPECT_OK(barrier_unseal(barrier, begin(), arena, TEST_ROOT_KEY));
}

static void set_up(void)
{
    open_store();
    barrier = unsealed_barrier(store);
    for (int i = 0; i < ROWS; i++)
        EXPECT_OK(store_commit(writing(i, "old")));
}

static void tear_down(void)
{
    barrier_free(barrier);
    close_store();
}

TestSuite(maintenance, .init = set_up, .fini = tear_down);

Test(maintenance, a_term_is_removable_only_after_its_last_row_with_a_restart_before_every_step)
{
    rotate();
    for (int steps = 0; failed(remove_term(1)); steps++) {
        cr_assert_lt(steps, 20, "%s", error_message());
        restart();
        work_once();
    }
    restart();
    for (int i = 0; i < ROWS; i++)
        expect_text(i, "old");
    EXPECT_FAILURE(remove_term(2), ERR_INVALID, "encrypts what is written now");
}

Test(maintenance, a_write_encrypted_before_the_rotation_cannot_land_behind_the_cursor)
{
    StoreTxn *late = writing(ROWS, "late");
    rotate();
    work_until_idle();
    EXPECT_OK(remove_term(1));
    cr_assert_eq(store_commit(late).kind, ERR_CONFLICT);
}

Test(maintenance, a_node_that_has_missed_the_rotation_writes_under_the_new_term)
{
    Barrier *first = barrier;
    Barrier *other = NULL;
    EXPECT_OK(barrier_new(store, &other));
    EXPECT_OK(barrier_unseal(other, begin(), arena, TEST_ROOT_KEY));
    rotate();
    work_until_idle();
    EXPECT_OK(remove_term(1));
    barrier = other;
    EXPECT_OK(store_commit(writing(0, "new")));
    barrier = first;
    expect_text(0, "new");
    barrier_free(other);
}

Test(maintenance, a_step_never_overwrites_a_concurrent_write_or_brings_back_a_deleted_row)
{
    rotate();
    for (int number = 0; number < 2; number++) {
        Maintenance maintenance = loaded();
        ReencryptionStep step;
        reencryption_begin(&maintenance, true);
        EXPECT_OK(reencryption_step(&maintenance, 10, &step));
        StoreTxn *rival = writing(number, "new");
        if (number == 1)
            EXPECT_OK(store_delete(rival, key_of(number)));
        EXPECT_OK(store_commit(rival));
        cr_assert_eq(commit(&maintenance).kind, ERR_CONFLICT);
    }
    work_until_idle();
    expect_text(0, "new");
    cr_assert(!stored(begin(), 1).present);
}

Test(maintenance, a_row_that_is_written_all_the_time_does_not_starve_the_scan)
{
    rotate();
    EXPECT_OK(store_commit(writing(3, "busy")));
    Maintenance maintenance = loaded();
    ReencryptionStep step;
    reencryption_begin(&maintenance, true);
    EXPECT_OK(reencryption_step(&maintenance, 10, &step));
    EXPECT_OK(store_commit(writing(3, "busier")));
    EXPECT_OK(commit(&maintenance));
    cr_assert_eq(step.rewritten, 9);
    expect_text(3, "busier");
}

static void count_records(UNUSED void *context, Str key)
{
    announced += str_starts(key, STR(KEYSPACE_RECORDS));
}

Test(maintenance, a_rewrite_evicts_nothing_and_a_reader_of_the_old_value_runs_again_only_if_its_key_is_gone)
{
    rotate();
    StoreTxn *writer = writing(1, "new");
    StoreTxn *reader = begin();
    (void)stored(writer, 0);
    const Row old = stored(reader, 0);
    store_watch(store, count_records, NULL);
    work_until_idle();
    cr_assert_eq(announced, 0);
    EXPECT_OK(store_commit(writer));
    EXPECT_OK(remove_term(1));
    EXPECT_OK(barrier_reload(barrier));
    Str plaintext;
    cr_assert_eq(barrier_decrypt(barrier, reader, arena, SCOPE, old, &plaintext).kind, ERR_CONFLICT);
}

Test(maintenance, a_row_that_does_not_decrypt_is_passed_over_and_keeps_its_term_in_use)
{
    StoreTxn *txn = begin();
    EXPECT_OK(store_put(txn, key_of(5), stored(txn, 6).value));
    EXPECT_OK(store_commit(txn));
    rotate();
    work_until_idle();
    EXPECT_FAILURE(remove_term(1), ERR_INVALID, ": 1 records");
}

Test(maintenance, the_count_of_encryptions_rotates_across_restarts_and_reencryption_does_not_count)
{
    Maintenance maintenance = loaded();
    maintenance.rule.max_operations = ROWS + 20;
    EXPECT_OK(commit(&maintenance));
    restart();
    work_until_idle();
    cr_assert_eq(loaded().terms.count, 1);
    for (int i = 0; i < 20; i++)
        EXPECT_OK(store_commit(writing(ROWS + i, "more")));
    work_until_idle();
    maintenance = loaded();
    cr_assert(maintenance.terms.count == 2 && maintenance_is_unused(&maintenance, 0) &&
              maintenance.encryptions > ROWS + 20);
}

Test(maintenance, age_rotates_only_while_that_is_enabled)
{
    for (size_t enabled = 0; enabled < 2; enabled++) {
        Maintenance maintenance = loaded();
        maintenance.rule.interval = 1;
        maintenance.rule.is_enabled = enabled;
        EXPECT_OK(commit(&maintenance));
        work_once();
        cr_assert_eq(loaded().terms.count, 1 + enabled);
    }
}

Test(maintenance, the_throttle_sizes_a_step_and_a_pause_stops_it)
{
    Maintenance maintenance = loaded();
    maintenance.throttle = (Throttle){.is_paused = true, .records_per_second = 100};
    EXPECT_OK(commit(&maintenance));
    rotate();
    work_until_idle();
    maintenance = loaded();
    cr_assert(!maintenance_is_counted(&maintenance));
    maintenance.throttle.is_paused = false;
    EXPECT_OK(commit(&maintenance));
    while (loaded().scan.rewritten == 0)
        cr_assert_gt(work_once(), 0);
    cr_assert_eq(loaded().scan.rewritten, 11);
}
