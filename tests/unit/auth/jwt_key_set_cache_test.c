/* When keys are loaded and dropped, over spans of time and numbers of mounts that a test of the server cannot reach. */
#include <criterion/criterion.h>

#include "auth/jwt/key_set_cache.h"
#include "storage/engine.h"

#define START HOUR

static const KeyHistory LOADED = {.has_keys = true, .loaded_at = START, .tried_at = START};

static KeyStep step(KeyHistory history, KeysWanted wanted, Duration now)
{
    return key_set_cache_step(&history, SOURCE_JWKS, wanted, now);
}

/* How often an issuer is asked in ten minutes, with a request every 10 ms. */
static int fetches(KeysWanted wanted, bool issuer_is_up)
{
    KeyHistory history = LOADED;
    int count = 0;
    for (Duration now = START; now <= START + 10 * MINUTE; now += 10 * MILLISECOND) {
        if (step(history, wanted, now) != KEY_STEP_LOAD)
            continue;
        count++;
        history.has_failed = !issuer_is_up;
        history.tried_at = now;
        history.loaded_at = issuer_is_up ? now : history.loaded_at;
    }
    return count;
}

Test(jwt_key_set_cache, keys_past_their_age_are_fetched_again_so_that_withdrawn_ones_go)
{
    cr_expect_eq(step(LOADED, KEYS_KNOWN, START + KEY_MAX_AGE - 1), KEY_STEP_ANSWER);
    cr_expect_eq(step(LOADED, KEYS_KNOWN, START + KEY_MAX_AGE), KEY_STEP_LOAD);
    cr_expect_eq(key_set_cache_step(&LOADED, SOURCE_STATIC, KEYS_NEWEST, START + 100 * HOUR), KEY_STEP_ANSWER);
}

Test(jwt_key_set_cache, the_rate_of_fetches_does_not_depend_on_that_of_requests)
{
    cr_expect_eq(fetches(KEYS_KNOWN, true), 2);
    cr_expect_eq(fetches(KEYS_KNOWN, false), 11);
    cr_expect_eq(fetches(KEYS_NEWEST, true), 600);
    cr_expect_eq(fetches(KEYS_NEWEST, false), 600);
    cr_expect_eq(fetches(KEYS_CHECKED, true), 120);
    cr_expect_leq(fetches(KEYS_CHECKED, false), 600);
}

Test(jwt_key_set_cache, only_those_who_need_a_running_fetch_wait_for_it_and_not_for_long)
{
    const Duration now = START + HOUR;
    KeyHistory loading = {.has_keys = true, .is_loading = true, .loaded_at = START, .tried_at = now};
    cr_expect_eq(step(loading, KEYS_KNOWN, now), KEY_STEP_WAIT);
    cr_expect_eq(step(loading, KEYS_KNOWN, now + KEY_WAIT_LIMIT), KEY_STEP_ANSWER);
    loading.loaded_at = now - KEY_MAX_AGE;
    cr_expect_eq(step(loading, KEYS_KNOWN, now), KEY_STEP_ANSWER);
    cr_expect_eq(step(loading, KEYS_NEWEST, now), KEY_STEP_WAIT);
    cr_expect_eq(step(loading, KEYS_NEWEST, now + KEY_WAIT_LIMIT), KEY_STEP_ANSWER);
    cr_expect_eq(step(loading, KEYS_CHECKED, now + KEY_WAIT_LIMIT), KEY_STEP_WAIT);

    loading.has_keys = false;
    cr_expect_eq(step(loading, KEYS_KNOWN, now + KEY_WAIT_LIMIT), KEY_STEP_WAIT);
    loading.has_failed = true;
    cr_expect_eq(step(loading, KEYS_KNOWN, now), KEY_STEP_ANSWER);
}

/* A source of no keys, which loads at once. */
static KeySource numbered_source(uint64_t number)
{
    KeySource source = {SOURCE_STATIC, .hash = number};
    memcpy(source.fingerprint, &number, sizeof number);
    return source;
}

static ErrorKind get(const Database *database, StoreMode mode, uint64_t number)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    SCOPED(key_set_release) KeySet *keys = NULL;
    Txn *txn = NULL;
    cr_assert(!failed(txn_begin(database, arena, mode, &txn)));
    const KeySource source = numbered_source(number);
    return key_set_cache_get(txn, &source, KEYS_KNOWN, &keys).kind;
}

Test(jwt_key_set_cache, is_bounded_keeps_what_is_in_use_and_loads_nothing_on_an_event_loop)
{
    Engine *engine = NULL;
    Database database = {0};
    cr_assert(!failed(memory_engine_open(&engine)) && !failed(store_open(engine, &database.store)));
    cr_expect_eq(get(&database, STORE_NEVER_BLOCK, 0), ERR_WOULD_BLOCK);

    const uint64_t count = 2 * (uint64_t)KEY_SET_CACHE_SIZE;
    for (uint64_t number = 0; number < count; number++) {
        cr_assert_eq(get(&database, STORE_MAY_BLOCK, number), ERR_NONE);
        cr_assert_eq(get(&database, STORE_NEVER_BLOCK, 0), ERR_NONE);
    }
    size_t held = 0;
    for (uint64_t number = 0; number < count; number++)
        held += get(&database, STORE_NEVER_BLOCK, number) == ERR_NONE;
    cr_expect_eq(held, KEY_SET_CACHE_SIZE);
    store_close(database.store);
}
