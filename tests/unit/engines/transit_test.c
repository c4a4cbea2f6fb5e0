#include "api/records/record.h"
#include "engines/transit/keys/use_counts.h"
#include "server/tenancy/mount_changes.h"
#include "tests/unit/api/database.h"

#define CACHE_BYTES ((size_t)1 << 20)

static const Mount *mount;
static Arena *arena;
static Database database;
static Key key;
static int reads_until_failure;
static Result (*read_stored)(Engine *engine, Arena *into, Str row_key, Row *out, Position *at);

/* Counts only reads of the mount's rows. */
static RESULT read_or_fail(Engine *engine, Arena *into, Str row_key, Row *out, Position *at)
{
    const RecordKey area = record_area_key(TEST_NAMESPACE.id, mount->area);
    if (str_starts(row_key, str_bytes(area.bytes, AREA_PREFIX_SIZE)))
        ENSURE(--reads_until_failure != 0, ERR_UNAVAILABLE, "storage is away");
    return read_stored(engine, into, row_key, out, at);
}

static void create_mount(void)
{
    Txn *txn = NULL;
    Json *settings = json_new_object(arena);
    json_set_str(settings, "type", STR("transit"));
    assert_ok(txn_begin(&database, arena, STORE_MAY_BLOCK, &txn));
    assert_ok(mount_create(txn, &TEST_NAMESPACE, STR("transit/"), settings));
    assert_ok(mount_at(txn, &TEST_NAMESPACE, STR("transit/"), &mount));
    assert_ok(txn_commit(txn));
}

static Request *begin(StoreMode mode)
{
    Request *request = ARENA_NEW(arena, Request);
    *request = (Request){.arena = arena, .now = clock_now(), .ns = &TEST_NAMESPACE, .mount = mount};
    assert_ok(txn_begin(&database, arena, mode, &request->txn));
    request->storage = view_of_mount(request->txn, &TEST_NAMESPACE, mount);
    return request;
}

static void add_versions(int count)
{
    const Request *request = begin(STORE_MAY_BLOCK);
    for (int i = 0; i < count; i++)
        assert_ok(key_generate_version(request->storage, &key, false));
    assert_ok(txn_commit(request->txn));
}

static void set_up(void)
{
    arena = test_arena();
    Engine *engine = NULL;
    assert_ok(memory_engine_open(&engine));
    database = open_test_database_on(engine, CACHE_BYTES);
    store_test_namespace(&database);
    create_mount();
    read_stored = engine->get;
    engine->get = read_or_fail;
    key = (Key){.name = STR("a"), .type = key_type_named(STR(DEFAULT_KEY_TYPE))};
    add_versions(1);
}

static void tear_down(void)
{
    (void)use_counts_drain(arena);
    arena_free(arena);
    close_test_database(&database);
}

TestSuite(transit, .init = set_up, .fini = tear_down);

static void encrypt_with_each_version(void)
{
    const Request *request = begin(STORE_NEVER_BLOCK);
    for (int64_t number = 1; number <= key.latest; number++)
        assert_ok(use_counts_add(&(KeyUse){request, &key, &(KeyVersion){number}}, KEY_USE_ENCRYPT));
    cr_assert_not(txn_has_effects(request->txn));
    assert_ok(txn_commit(request->txn));
}

static int64_t encryptions(void)
{
    const Request *request = begin(STORE_MAY_BLOCK);
    int64_t sum = 0;
    for (int64_t number = 1; number <= key.latest; number++) {
        Json *description = json_new_object(arena);
        assert_ok(use_counts_describe(&(KeyUse){request, &key, &(KeyVersion){number}}, description));
        sum += json_get_int(json_get(description, "operations"), "encrypt");
    }
    return sum;
}

Test(transit, counts_drained_on_one_node_add_up_on_another)
{
    encrypt_with_each_version();
    encrypt_with_each_version();
    const Json *sent = NULL;
    assert_ok(json_parse(arena, json_to_text(arena, use_counts_drain(arena)), NULL, &sent));
    cr_assert_eq(encryptions(), 0);
    encrypt_with_each_version();
    use_counts_merge(sent);
    assert_ok(use_counts_flush(&database));
    cr_assert_eq(json_count(use_counts_drain(arena)), 0);
    cr_assert_eq(encryptions(), 3);
}

Test(transit, a_flush_that_fails_midway_neither_loses_nor_repeats_a_count)
{
    add_versions(599);
    cache_close(database.cache);
    for (int64_t round = 1; round <= 2; round++) {
        encrypt_with_each_version();
        reads_until_failure = 2 * 300; /* each version, and its counts */
        assert_fails(use_counts_flush(&database), ERR_UNAVAILABLE);
        cr_assert_eq(encryptions(), 600 * round);
        if (round == 2) /* as a node does that is no longer the active one */
            use_counts_merge(use_counts_drain(arena));
        assert_ok(use_counts_flush(&database));
        cr_assert_eq(encryptions(), 600 * round);
    }
}

Test(transit, the_table_is_bounded_and_drops_what_belongs_to_no_key)
{
    Json *sent = json_new_object(arena);
    for (int i = 0; i < 40000; i++)
        json_append(sent, str_format(arena, "root/gone/id/%d", i), json_new_object(arena));
    cr_assert_not(use_counts_is_due());
    use_counts_merge(sent);
    cr_assert(use_counts_is_due());
    cr_assert_eq(json_count(use_counts_drain(arena)), 32768);
    use_counts_merge(sent);
    assert_ok(use_counts_flush(&database));
    cr_assert_eq(json_count(use_counts_drain(arena)), 0);
}

static Str generate(const Request *request)
{
    KeyVersion version = {0};
    assert_ok(key.type->operations->generate(request->txn, &key, &version));
    return version.secret;
}

Test(transit, an_rsa_key_is_reused_by_the_next_attempt_and_never_once_committed)
{
    key.type = key_type_named(STR("rsa-2048"));
    const Str abandoned = generate(begin(STORE_MAY_BLOCK));
    const Request *retry = begin(STORE_MAY_BLOCK);
    cr_assert(str_eq(generate(retry), abandoned));
    const Str second = generate(retry);
    cr_assert_not(str_eq(second, abandoned));
    assert_ok(txn_commit(retry->txn));
    const Str third = generate(begin(STORE_MAY_BLOCK));
    cr_assert_not(str_eq(third, abandoned) || str_eq(third, second));
}
