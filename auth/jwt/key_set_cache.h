/* The key sets in use, shared by all mounts with the same source. It holds a bounded number and drops the least
 * recently used. One thread at a time loads a source, and no source is loaded more often than KEY_REFETCH_INTERVAL. */
#pragma once

#include "api/records/txn.h"
#include "auth/jwt/key_source.h"

#define KEY_SET_CACHE_SIZE 2048
#define KEY_REFETCH_INTERVAL SECOND
#define KEY_MAX_AGE (5 * MINUTE)
#define KEY_GRACE (10 * SECOND)          /* past that age, in which other logins do not wait for the fetch */
#define KEY_RETRY_INTERVAL (30 * SECOND) /* between attempts to replace keys that are past their age */
#define KEY_CHECK_AGE (5 * SECOND)
#define KEY_WAIT_LIMIT (2 * SECOND) /* how long another thread's fetch is waited for, where keys are known */

typedef enum {
    /* For a login. Keys past KEY_MAX_AGE are fetched again, but serve for as long as that fails. */
    KEYS_KNOWN,
    /* For a token that the known keys did not verify: the newest that the rate allows, or else the known ones. */
    KEYS_NEWEST,
    /* For checking a configuration: keys at most KEY_CHECK_AGE old, or the reason why there are none. */
    KEYS_CHECKED,
} KeysWanted;

/* Sets `out` to keys that the caller releases. Fails with ERR_WOULD_BLOCK if it has to load or wait on an event loop,
 * and with ERR_INVALID and the cause if the source gives no keys. */
RESULT key_set_cache_get(Txn *txn, const KeySource *source, KeysWanted wanted, KeySet **out);

/* What is known of a source's loads. Times are on the monotonic clock. */
typedef struct {
    bool has_keys;
    bool is_loading;
    bool has_failed; /* the last attempt */
    Duration loaded_at;
    Duration tried_at; /* when the running attempt began, or else the last one ended */
} KeyHistory;

typedef enum {
    KEY_STEP_ANSWER,
    KEY_STEP_LOAD,
    KEY_STEP_WAIT,
} KeyStep;

/* What key_set_cache_get does next. */
KeyStep key_set_cache_step(const KeyHistory *history, KeySourceKind kind, KeysWanted wanted, Duration now);
