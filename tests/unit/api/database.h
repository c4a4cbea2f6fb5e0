/* An unsealed database in memory, with one namespace. */
#pragma once

#include "api/records/areas.h"
#include "api/records/cache.h"
#include "tests/unit/checks.h"
#include "tests/unit/seal/fixture.h"

static const Namespace TEST_NAMESPACE = {.id = {{7}}, .hash_key = (const uint8_t *)"0123456789abcdef"};

static inline RESULT find_test_namespace(UNUSED Txn *txn, NamespaceId id, const Namespace **out)
{
    *out = id.bytes[0] == TEST_NAMESPACE.id.bytes[0] ? &TEST_NAMESPACE : NULL;
    return OK;
}

static inline RESULT never_away(UNUSED Txn *txn, UNUSED NamespaceId id, const Namespace **out)
{
    *out = NULL;
    return OK;
}

static inline Database open_test_database_on(Engine *engine, size_t cache_bytes)
{
    Database database = {.host = {.namespace_by_id = find_test_namespace, .away_tree_of = never_away}};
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
