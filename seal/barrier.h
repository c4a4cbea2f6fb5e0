/* The barrier: encrypts every record on its way to storage. Safe to use from any thread. */
#pragma once

#include "storage/store.h"

#define BARRIER_SCOPE_SIZE 16

typedef struct Barrier Barrier;

/* A sealed barrier over the store, which must outlive it. */
RESULT barrier_new(Store *store, Barrier **out);
void barrier_free(Barrier *barrier);

/* Encrypts under the newest term's key for `scope`, a namespace's id, bound to `storage_key`. The result is in the
 * arena. Both calls fail with ERR_UNAVAILABLE while sealed. */
RESULT barrier_encrypt(Barrier *barrier, Arena *arena, const uint8_t scope[static BARRIER_SCOPE_SIZE], Str storage_key,
                       Str plaintext, Str *out);

/* Fails with ERR_INTERNAL if the value was altered, or moved from another key. */
RESULT barrier_decrypt(Barrier *barrier, Arena *arena, const uint8_t scope[static BARRIER_SCOPE_SIZE], Str storage_key,
                       Str stored, Str *out);
