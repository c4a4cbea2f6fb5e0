#include "api/records/areas.h"
#include "api/records/cache.h"
#include "api/tenancy/namespace_lookup.h"
#include "server/sys/plugin_catalog.h"
#include "server/tenancy/mount_changes.h"
#include "server/tenancy/namespace_changes.h"
#include "tests/unit/seal/fixture.h"

#define MUST(call) cr_assert(!failed(call), "%s", error_message())
#define RECORDS (2 * SWEEP_STEP_ROWS + 100)

static Database database;
static Arena *arena;

static Txn *begin(const Namespace **root)
{
    Txn *txn = NULL;
    MUST(txn_begin(&database, arena, STORE_MAY_BLOCK, &txn));
    if (root != NULL)
        MUST(namespace_root(txn, root));
    return txn;
}

static void open_database(void)
{
    Engine *engine = NULL;
    arena = arena_new(4096);
    MUST(memory_engine_open(&engine));
    MUST(store_open(engine, &database.store));
    database.barrier = unsealed_barrier(database.store);
    database.host.find_backend_type = backend_type_find;
    MUST(cache_new(database.store, 1 << 20, &database.cache));
    cache_open(database.cache);
    const Namespace *root = NULL;
    Txn *txn = begin(NULL);
    MUST(namespace_create_root(txn, &root));
    MUST(txn_commit(txn));
}

static void close_database(void)
{
    arena_free(arena);
    cache_free(database.cache);
    barrier_free(database.barrier);
    store_close(database.store);
}

TestSuite(sweep, .init = open_database, .fini = close_database);

static size_t count_rows(void)
{
    Rows rows;
    MUST(store_scan(txn_store(begin(NULL)), (KeyRange){STR("a"), STR("z")}, SIZE_MAX, &rows));
    return rows.count;
}

static const Mount *add_filled_mount(Txn *txn, const Namespace *ns, Str path)
{
    Json *settings = json_new_object(arena);
    json_set_str(settings, "type", STR("kv"));
    MUST(mount_create(txn, ns, path, settings));
    const Mount *mount = NULL;
    MUST(mount_at(txn, ns, path, &mount));
    for (int i = 0; i < RECORDS; i++)
        MUST(view_put(view_of_mount(txn, ns, mount), &JSON_RECORD, str_format(arena, "%d/%d", i % 7, i), settings));
    return mount;
}

/* Each step is first run and dropped, as by a crash, and then found again in storage and run for good. */
static int sweep_with_interruptions(const TaskKind *kind)
{
    int steps = 0;
    for (bool again = true; again; steps++) {
        for (int attempt = 0; attempt < 2; attempt++) {
            Txn *txn = begin(NULL);
            Task *tasks = NULL;
            size_t count = 0;
            MUST(task_queue_due(txn, STR_EMPTY, 2, &tasks, &count));
            cr_assert(count == 1 && str_is(tasks->kind, kind->name));
            again = false;
            MUST(kind->run(txn, tasks, &again));
            if (!again)
                MUST(task_queue_remove(txn, tasks));
            if (attempt > 0)
                MUST(txn_commit(txn));
            store_end(txn_store(txn));
        }
    }
    return steps;
}

Test(sweep, an_interrupted_and_resumed_namespace_deletion_leaves_no_rows_and_takes_no_others)
{
    const Namespace *root = NULL;
    const Namespace *ns = NULL;
    Txn *txn = begin(&root);
    MUST(namespace_create(txn, root, STR("sibling"), &ns));
    add_filled_mount(txn, ns, STR("secrets/kv/"));
    MUST(txn_commit(txn));
    const size_t before = count_rows();

    txn = begin(&root);
    MUST(namespace_create(txn, root, STR("doomed"), &ns));
    add_filled_mount(txn, ns, STR("secrets/kv/"));
    MUST(view_put(view_of_area(txn, ns, AREA_TOKENS), &JSON_RECORD, STR("leases/a"), json_new_object(arena)));
    MUST(task_queue_add(txn, &(Task){.due = txn_now(txn) + HOUR, .ns = ns, .kind = STR("later"), .subject = STR("a")}));
    MUST(txn_commit(txn));

    txn = begin(NULL);
    MUST(namespace_delete(txn, ns));
    MUST(txn_commit(txn));
    MUST(namespace_by_id(begin(NULL), ns->id, &ns));
    cr_assert_null(ns);
    cr_assert_eq(sweep_with_interruptions(&SWEEP_NAMESPACE_TASK), 3);
    cr_assert_eq(count_rows(), before);
}

Test(sweep, an_interrupted_and_resumed_unmount_leaves_no_rows_and_takes_no_others)
{
    const Namespace *root = NULL;
    Txn *txn = begin(&root);
    add_filled_mount(txn, root, STR("a/kept/"));
    MUST(txn_commit(txn));
    const size_t before = count_rows();

    txn = begin(&root);
    const Mount *mount = add_filled_mount(txn, root, STR("a/b/doomed/"));
    MUST(txn_commit(txn));
    txn = begin(&root);
    MUST(mount_delete(txn, root, mount));
    MUST(txn_commit(txn));
    cr_assert_eq(sweep_with_interruptions(&SWEEP_MOUNT_TASK), 3);
    cr_assert_eq(count_rows(), before);
}

Test(sweep, an_area_is_copied_only_if_all_of_it_fits_the_limit)
{
    const Namespace *root = NULL;
    const Namespace *other = NULL;
    Txn *txn = begin(&root);
    MUST(namespace_create(txn, root, STR("other"), &other));
    const View from = view_of_area(txn, root, AREA_FIRST_MOUNT);
    const View to = {.txn = txn, .ns = other, .area = AREA_FIRST_MOUNT, .hash_key = root->hash_key};
    MUST(view_put(from, &FLAT_JSON_RECORD, STR("unmarked/a"), json_new_int(arena, 1)));
    MUST(view_put(from, &FLAT_JSON_RECORD, STR("unmarked/b"), json_new_int(arena, 2)));
    cr_assert_eq(area_copy(from, to, 1).kind, ERR_INVALID);
    MUST(area_copy(from, to, 2));
    const Json *copied = NULL;
    MUST(VIEW_GET(to, &FLAT_JSON_RECORD, STR("unmarked/b"), &copied));
    cr_assert_eq(json_as_int(copied), 2);
}
