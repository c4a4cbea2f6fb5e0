/* Seeded transactions on each engine, against an array. */
#include "storage/postgres/postgres.h"
#include "storage/store.h"
#include "tests/unit/checks.h"
#include "tests/unit/scratch_folder.h"

#define KEY_COUNT 60
#define END_OF_KEYS STR("l")

static Store *store;
static StrList keys; /* sorted */

typedef struct {
    Str values[KEY_COUNT]; /* NULL where absent */
} Model;

static Str draw_bytes(uint64_t *seed, size_t length)
{
    static const char AWKWARD[] = {'\0', '\1', '%', '\'', '\\', 'a', '\x7f', '\x80', '\xff'};
    char *bytes = arena_alloc(arena, length, 1);
    cr_assert_not_null(bytes);
    for (size_t i = 0; i < length; i++)
        bytes[i] = AWKWARD[draw(seed, sizeof AWKWARD)];
    return str_bytes(bytes, length);
}

/* Many keys are the start of others, and one is almost as long as a key can be. */
static void set_up(void)
{
    enter_scratch_folder();
    uint64_t seed = 2;
    while (keys.count < KEY_COUNT) {
        const size_t length = keys.count == 0 ? STORAGE_MAX_KEY - 2 : draw(&seed, 4);
        strlist_add(arena, &keys, str_concat(arena, STR("k"), draw_bytes(&seed, length)));
        strlist_sort_unique(&keys);
    }
}

static void tear_down(void)
{
    if (store != NULL)
        store_close(store);
    leave_scratch_folder();
}

TestSuite(model, .init = set_up, .fini = tear_down);

static StoreTxn *begin(void)
{
    StoreTxn *txn = NULL;
    assert_ok(store_begin(store, arena, STORE_MAY_BLOCK, &txn));
    return txn;
}

static void check_scan(StoreTxn *txn, const Model *model, size_t from, size_t to, size_t limit)
{
    Rows rows;
    assert_ok(
        store_scan(txn, (KeyRange){keys.items[from], to < KEY_COUNT ? keys.items[to] : END_OF_KEYS}, limit, &rows));
    size_t seen = 0;
    for (size_t i = from; i < to && seen < limit; i++) {
        if (model->values[i].ptr == NULL)
            continue;
        cr_assert(seen < rows.count && str_eq(rows.items[seen].key, keys.items[i]) &&
                  str_eq(rows.items[seen].value, model->values[i]));
        seen++;
    }
    cr_assert_eq(rows.count, seen);
}

static void check_get(StoreTxn *txn, const Model *model, size_t index)
{
    Row row;
    assert_ok(store_get(txn, keys.items[index], &row));
    cr_assert(row.present == (model->values[index].ptr != NULL) &&
              (!row.present || str_eq(row.value, model->values[index])));
}

/* Writes come in runs, so that scans meet long stretches of their own deletions. */
static void random_step(StoreTxn *txn, Model *model, uint64_t *seed)
{
    const size_t from = draw(seed, KEY_COUNT);
    const size_t to = from + 1 + draw(seed, draw(seed, 2) == 0 ? 1 : KEY_COUNT - from);
    const uint64_t choice = draw(seed, 5);
    for (size_t i = from; i < to && choice < 2; i++) {
        model->values[i] = draw_bytes(seed, draw(seed, 200) == 0 ? 9000 : draw(seed, 6));
        assert_ok(store_put(txn, keys.items[i], model->values[i]));
    }
    for (size_t i = from; i < to && choice == 2; i++) {
        model->values[i] = (Str){0};
        assert_ok(store_delete(txn, keys.items[i]));
    }
    if (choice == 3)
        check_get(txn, model, from);
    else
        check_scan(txn, model, choice == 4 ? from : 0, choice == 4 ? to : KEY_COUNT, 1 + draw(seed, 1 + to));
}

static Model run_rounds(int rounds)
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
        check_scan(txn, &model, 0, KEY_COUNT, SIZE_MAX);
        if (draw(&seed, 4) > 0) {
            assert_ok(store_commit(txn));
            committed = model;
        }
    }
    return committed;
}

static void check_across_reopening(void (*open_store)(void))
{
    open_store();
    const Model model = run_rounds(60);
    store_close(TAKE(store));
    open_store();
    check_scan(begin(), &model, 0, KEY_COUNT, SIZE_MAX);
}

Test(model, memory)
{
    Engine *engine = NULL;
    assert_ok(memory_engine_open(&engine));
    assert_ok(store_open(engine, &store));
    const Model model = run_rounds(200);
    check_scan(begin(), &model, 0, KEY_COUNT, SIZE_MAX);
}

static void open_lmdb(void)
{
    Engine *engine = NULL;
    assert_ok(lmdb_engine_open("data", &engine));
    assert_ok(store_open(engine, &store));
}

Test(model, lmdb)
{
    check_across_reopening(open_lmdb);
}

static bool give_up(UNUSED Duration pause)
{
    return true;
}

static void open_postgresql(void)
{
    Json *given = json_new_object(arena);
    json_set_str(given, "connection_url", str_of(getenv("COFFER_TEST_DATABASE")));
    PostgresOptions options;
    StrList unknown = {0};
    Postgres *postgres = NULL;
    LockOutcome outcome = LOCK_REFUSED;
    assert_ok(postgres_read_options(arena, given, &options, &unknown));
    assert_ok(postgres_open(&options, give_up, &postgres));
    assert_ok(store_open(postgres_engine(postgres), &store));
    assert_ok(postgres_lock_take(postgres, true, &outcome));
    assert_ok(store_start_writing(store));
}

Test(model, postgresql)
{
    if (getenv("COFFER_TEST_DATABASE") == NULL)
        cr_skip_test("tests/cluster/test_model.py runs it, with a database");
    check_across_reopening(open_postgresql);
}
