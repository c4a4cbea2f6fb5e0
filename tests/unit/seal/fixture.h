/* An unsealed barrier for unit tests. */
#pragma once

#include <criterion/criterion.h>

#include "seal/barrier/barrier.h"

#define TEST_ROOT_KEY STR("0123456789abcdef0123456789abcdef")

/* Commits a keyring under TEST_ROOT_KEY to the store. The caller frees the barrier. */
static inline Barrier *unsealed_barrier(Store *store)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    Barrier *barrier = NULL;
    StoreTxn *txn = NULL;
    cr_assert(arena != NULL && !failed(barrier_new(store, &barrier)) &&
                  !failed(store_begin(store, arena, STORE_MAY_BLOCK, &txn)) &&
                  !failed(barrier_initialise(barrier, txn, arena, TEST_ROOT_KEY)) && !failed(store_commit(txn)),
              "%s", error_message());
    return barrier;
}
