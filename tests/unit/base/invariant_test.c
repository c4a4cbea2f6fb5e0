/* Each test breaks one invariant of a core type, which must stop the sanitized build. */
#include <criterion/criterion.h>
#include <criterion/redirect.h>
#include <signal.h>

#include "api/records/txn_internal.h"
#include "seal/barrier/keyring.h"
#include "storage/store_internal.h"
#include "tests/unit/api/database.h"

#define BROKEN(name) Test(invariant, name, .signal = SIGABRT, .disabled = !CHECKS_INVARIANTS)

static Arena *arena;
static Database database;
static Txn *txn;

static void set_up(void)
{
    cr_redirect_stderr();
    arena = test_arena();
    database = open_test_database(1 << 20);
    assert_ok(txn_begin(&database, arena, STORE_MAY_BLOCK, &txn));
}

TestSuite(invariant, .init = set_up);

BROKEN(a_budget_that_has_forgotten_its_arena)
{
    static Budget budget = {.limit = SIZE_MAX};
    arena_set_budget(arena, &budget);
    budget.used = 0;
    cr_assert_not_null(arena_alloc_raw(arena, 1));
}

BROKEN(a_string_whose_length_went_below_zero)
{
    (void)str_data((Str){"a", SIZE_MAX});
}

BROKEN(a_buffer_without_room_for_its_nul)
{
    Buf buf = buf_new(arena);
    buf_add(&buf, STR("a"));
    buf.capacity = buf.len;
    (void)buf_str(&buf);
}

BROKEN(a_map_that_is_more_than_half_full)
{
    StrMap map = {0};
    assert_ok(strmap_put(arena, &map, STR("a"), &map));
    map.count = map.capacity;
    (void)strmap_get(&map, STR("a"));
}

BROKEN(a_skip_list_with_one_key_twice)
{
    SkipList list = {0};
    for (int i = 0; i < 2; i++) {
        SkipNode *node = arena_alloc(arena, 1, skip_node_size(1));
        *node = (SkipNode){.key = STR("a"), .height = 1};
        skip_insert(&list, node);
    }
}

BROKEN(a_store_transaction_that_has_lost_count_of_its_writes)
{
    assert_ok(store_put(txn->store, STR("a"), STR("b")));
    txn->store->write_count = 0;
    assert_ok(store_status(txn->store));
}

BROKEN(a_transaction_that_holds_more_than_it_has_room_for)
{
    txn->held_count = txn->held_capacity + 1;
    assert_ok(txn_status(txn));
}

BROKEN(an_uncommitted_entry_offered_to_the_cache)
{
    CacheEntry *entry = cache_entry_new(STR("a"), 0);
    entry->is_uncommitted = true;
    cache_offer(database.cache, entry);
}

BROKEN(a_keyring_whose_newest_term_is_removed)
{
    static const uint8_t root_key[ROOT_KEY_SIZE];
    Keyring *keyring = NULL;
    assert_ok(keyring_new(str_bytes(root_key, sizeof root_key), 1, &keyring));
    keyring->terms[0].facts.removed = 1;
    assert_ok(keyring_store(txn->store, arena, STR("keyring"), keyring));
}
