/* For a TestSuite's `.init` and `.fini`: an arena and an empty store. Each test has its own process. */
#pragma once

#include <criterion/criterion.h>

#include "base/encoding.h"
#include "storage/store.h"

#define EXPECT_OK(call) cr_assert(!failed(call), "%s", error_message())
#define EXPECT_FAILURE(call, expected, text) \
    cr_assert((call).kind == (expected) && strstr(error_message(), text) != NULL, "%s", error_message())

static Arena *arena;
static Store *store;

static inline void open_store(void)
{
    Engine *engine = NULL;
    arena = arena_new(4096);
    cr_assert(arena != NULL && !failed(memory_engine_open(&engine)) && !failed(store_open(engine, &store)));
}

static inline void close_store(void)
{
    arena_free(arena);
    store_close(store);
}

static inline StoreTxn *begin(void)
{
    StoreTxn *txn = NULL;
    EXPECT_OK(store_begin(store, arena, STORE_MAY_BLOCK, &txn));
    return txn;
}

static inline Str from_hex(const char *text)
{
    Str bytes;
    cr_assert(hex_decode(arena, str_of(text), &bytes));
    return bytes;
}
