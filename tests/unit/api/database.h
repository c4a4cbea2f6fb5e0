/* An unsealed database in memory, with one namespace. */
#pragma once

#include "api/records/areas.h"
#include "api/records/cache.h"
#include "base/encoding.h"
#include "server/sys/plugin_catalog.h"
#include "server/tenancy/namespace_changes.h"
#include "tests/unit/checks.h"
#include "tests/unit/seal/fixture.h"

static const Namespace TEST_NAMESPACE = {.id = {{7}}, .hash_key = (const uint8_t *)"0123456789abcdef"};

static inline Database open_test_database_on(Engine *engine, size_t cache_bytes)
{
    Database database = {.host = {.find_backend_type = backend_type_find}};
    assert_ok(store_open(engine, &database.store));
    database.barrier = unsealed_barrier(database.store);
    assert_ok(cache_new(database.store, cache_bytes, &database.cache));
    cache_open(database.cache);
    return database;
}

static inline Database open_test_database(size_t cache_bytes)
{
    Engine *engine = NULL;
    assert_ok(memory_engine_open(&engine));
    return open_test_database_on(engine, cache_bytes);
}

/* Stores TEST_NAMESPACE below a root, for code that finds it by its id. */
static inline void store_test_namespace(const Database *database)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    Json *settings = json_new_object(arena);
    json_set_str(settings, "id", namespace_id_format(arena, TEST_NAMESPACE.id));
    json_set_str(settings, "hash_key", hex_encode(arena, str_bytes(TEST_NAMESPACE.hash_key, NAME_HASH_KEY_SIZE)));
    Txn *txn = NULL;
    const Namespace *ns = NULL;
    assert_ok(txn_begin(database, arena, STORE_MAY_BLOCK, &txn));
    assert_ok(namespace_create_root(txn, &ns));
    assert_ok(namespace_put(txn, ns, STR("test"), settings, &ns));
    assert_ok(namespace_index(txn, ns->id, ns->path));
    assert_ok(txn_commit(txn));
}

static inline void close_test_database(Database *database)
{
    cache_free(database->cache);
    barrier_free(database->barrier);
    store_close(database->store);
}

static inline View test_view(Txn *txn)
{
    return view_of_area(txn, &TEST_NAMESPACE, AREA_FIRST_MOUNT);
}
