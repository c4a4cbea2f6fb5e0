#define OPENSSL_SUPPRESS_DEPRECATED /* RAND_set_rand_method is the one way to replace a generator that is in use */
#include <openssl/rand.h>

#include "seal/key_shares.h"
#include "seal/seal_changes.h"
#include "seal/seal_health.h"
#include "seal/seal_types.h"
#include "seal/shamir_key_slot.h"
#include "seal/unseal.h"
#include "storage/keyspace.h"
#include "tests/unit/seal/fixture.h"
#include "tests/unit/seal/suite.h"

#define STATIC_KEY "ssssssssssssssssssssssssssssssss"
#define OTHER_KEY "oooooooooooooooooooooooooooooooo"
#define CURRENT "\"current_key_id\":\"a\",\"current_key\":\"" STATIC_KEY "\""

TestSuite(seal, .init = open_store, .fini = close_store);

static RESULT open_static(const char *members, const Seal **out)
{
    const Json *options = NULL;
    GUARD(json_parse(arena, str_format(arena, "{%s}", members), NULL, &options));
    return seal_open(arena, STR("static"), options, out);
}

Test(seal, every_encoding_of_a_static_key_is_the_same_key)
{
    const Str key = from_hex("20fbff0102030405060708090a0b0c0d0e0f101112131415161718191a1b1c0a");
    const Str hex = hex_encode(arena, key);
    const Str spellings[] = {
        key,
        hex,
        str_format(arena, "\xef\xbb\xbf%s\r\n", hex.ptr),
        str_concat(arena, base64_encode(arena, key, BASE64_STANDARD), STR("\n")),
        base64_encode(arena, key, BASE64_URL_UNPADDED),
    };
    WrappedKey wrapped;
    for (size_t i = 0; i < COUNT_OF(spellings); i++) {
        Json *options = json_new_object(arena);
        json_set_str(options, "current_key_id", STR("a"));
        json_set_str(options, "current_key", spellings[i]);
        const Seal *seal = NULL;
        EXPECT_OK(seal_open(arena, STR("static"), options, &seal));
        if (i == 0)
            EXPECT_OK(seal->wrap(seal, arena, TEST_ROOT_KEY, &wrapped));
        Str root_key;
        EXPECT_OK(seal->unwrap(seal, arena, wrapped, &root_key));
        cr_assert(str_eq(root_key, TEST_ROOT_KEY));
    }
}

Test(seal, a_wrong_static_block_names_its_option_and_no_key)
{
    static const char *const cases[][2] = {
        {"", "current_key and current_key_id are required"},
        {"\"current_key\":\"" STATIC_KEY "\"", "current_key_id"},
        {"\"current_key_id\":\"a\",\"current_key\":\"" STATIC_KEY "s\"", "must be 32 bytes"},
        {CURRENT ",\"previous_key_id\":\"b\"", "previous_key is not"},
        {CURRENT ",\"previous_key_id\":\"b\",\"previous_key\":\"" STATIC_KEY "\"", "two identifiers"},
        {CURRENT ",\"previous_key_id\":\"a\",\"previous_key\":\"" OTHER_KEY "\"", "one identifier"},
        {CURRENT ",\"disabled\":\"perhaps\"", "disabled must be"},
        {CURRENT ",\"priority\":\"first\"", "priority must be"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const Seal *seal = NULL;
        EXPECT_FAILURE(open_static(cases[i][0], &seal), ERR_INVALID, cases[i][1]);
        cr_assert_null(strstr(error_message(), "ssss"));
    }
}

static void free_set(void *set)
{
    seal_set_free(set);
}

static void free_barrier(void *barrier)
{
    barrier_free(barrier);
}

/* One seal, of this type, with a sealed barrier of its own. */
static StoredSeals stored_seals_of(StoreTxn *txn, const char *type, const char *members)
{
    SealBlock block = {str_of(type), NULL, STR_EMPTY};
    EXPECT_OK(json_parse(arena, str_format(arena, "{%s}", members), NULL, &block.options));
    Barrier *barrier = NULL;
    EXPECT_OK(barrier_new(store, &barrier));
    EXPECT_OK(arena_defer(arena, free_barrier, barrier));
    SealSet *set = NULL;
    EXPECT_OK(seal_set_new(store, barrier, STR(KEYSPACE_SEAL), &block, 1, &set));
    EXPECT_OK(arena_defer(arena, free_set, set));
    StoredSeals stored_seals;
    EXPECT_OK(stored_seals_load(set, txn, arena, &stored_seals));
    return stored_seals;
}

static StoredSeals commit_and_read_again(StoredSeals stored_seals)
{
    EXPECT_OK(store_commit(stored_seals.rows.txn));
    EXPECT_OK(stored_seals_load(stored_seals.set, begin(), arena, &stored_seals));
    return stored_seals;
}

static StoredSeals initialised(const char *type, const char *members, InitialCounts counts, InitialShares *shares)
{
    const StoredSeals stored_seals = stored_seals_of(begin(), type, members);
    Str root_key;
    EXPECT_OK(seal_initialise(&stored_seals, counts, &root_key, shares));
    EXPECT_OK(barrier_initialise(stored_seals.barrier, stored_seals.rows.txn, arena, root_key));
    return commit_and_read_again(stored_seals);
}

Test(seal, a_lone_seal_finds_its_slot_under_a_new_name)
{
    InitialShares shares;
    initialised("static", CURRENT, (InitialCounts){0}, &shares);
    StoredSeals renamed = stored_seals_of(begin(), "static", CURRENT ",\"name\":\"new\"");
    Str root_key;
    EXPECT_OK(seal_open_automatically(&renamed, &root_key));
    cr_assert_eq(root_key.len, ROOT_KEY_SIZE);
}

Test(seal, slots_planted_in_storage_neither_pass_for_the_real_ones_nor_receive_a_new_root_key)
{
    InitialShares shares;
    StoredSeals stored_seals = initialised("shamir", "", (InitialCounts){.unseal = {2, 2}}, &shares);
    EXPECT_OK(quorum_verify(&stored_seals, quorum_of_set(&stored_seals), shares.unseal));

    Str key = STR(STATIC_KEY);
    SealSlot planted;
    EXPECT_OK(shamir_slot_make(stored_seals.rows, STR("shamir"), (ShareCounts){1, 1}, key, STR(OTHER_KEY), &planted));
    EXPECT_OK(seal_slot_store(stored_seals.rows, &planted));
    stored_seals = commit_and_read_again(stored_seals);
    EXPECT_FAILURE(quorum_verify(&stored_seals, quorum_of_set(&stored_seals), (StrList){&key, 1}), ERR_INVALID,
                   "another root key");
    EXPECT_FAILURE(seal_rotate_root_key(&stored_seals, NULL), ERR_INVALID, "another root key");

    EXPECT_OK(recovery_slot_store(stored_seals.rows, STR(OTHER_KEY), (ShareCounts){1, 1}, key));
    stored_seals = commit_and_read_again(stored_seals);
    EXPECT_FAILURE(quorum_verify(&stored_seals, quorum_of_set(&stored_seals), (StrList){&key, 1}), ERR_INTERNAL,
                   "cannot decrypt");
}

Test(seal, a_shamir_slot_of_the_first_form_opens_and_can_then_be_rotated_without_its_shares)
{
    barrier_free(unsealed_barrier(store));
    Str share = STR(STATIC_KEY);
    Str wrapped;
    EXPECT_OK(local_key_wrap(arena, share, TEST_ROOT_KEY, &wrapped));
    StoreTxn *txn = begin();
    EXPECT_OK(store_put(
        txn, STR(KEYSPACE_SEAL "slot/shamir"),
        str_format(arena, "{\"shares\":1,\"threshold\":1,\"root_key\":\"%s\",\"type\":\"shamir\",\"key_id\":\"\"}",
                   base64_encode(arena, wrapped, BASE64_STANDARD).ptr)));
    StoredSeals stored_seals = commit_and_read_again(stored_seals_of(txn, "shamir", ""));

    Str root_key;
    EXPECT_OK(seal_open_with_shares(&stored_seals, &(ShareOffer){0}, (StrList){&share, 1}, &root_key));
    EXPECT_OK(barrier_unseal(stored_seals.barrier, stored_seals.rows.txn, arena, root_key));
    EXPECT_OK(seal_write_pending(&stored_seals));
    stored_seals = commit_and_read_again(stored_seals);
    EXPECT_OK(seal_rotate_root_key(&stored_seals, NULL));
    stored_seals = commit_and_read_again(stored_seals);

    EXPECT_OK(seal_open_with_shares(&stored_seals, &(ShareOffer){0}, (StrList){&share, 1}, &root_key));
    cr_assert(!str_eq(root_key, TEST_ROOT_KEY));
    EXPECT_OK(barrier_check_root_key(stored_seals.barrier, stored_seals.rows.txn, arena, root_key));
}

static int no_bytes(UNUSED unsigned char *out, UNUSED int count)
{
    return 0;
}

Test(seal, a_failing_random_source_fails_a_rotation)
{
    InitialShares shares;
    const StoredSeals stored_seals = initialised("shamir", "", (InitialCounts){.unseal = {2, 2}}, &shares);
    EXPECT_OK(seal_check_rotation(&stored_seals, STR_EMPTY));
    static const RAND_METHOD broken = {.bytes = no_bytes};
    cr_assert_eq(RAND_set_rand_method(&broken), 1);
    EXPECT_FAILURE(seal_rotate_root_key(&stored_seals, NULL), ERR_INTERNAL, "the random source failed");
    cr_assert_eq(store_mark(stored_seals.rows.txn), 0);
}

/* These rows follow docs/storage-format.md. Never change them: every later version must open them. */
Test(seal, rows_of_the_first_format_still_open)
{
    StoreTxn *txn = begin();
    EXPECT_OK(store_put(txn, STR(KEYSPACE_SEAL "slot/static"),
                        STR("{\"shares\":0,\"threshold\":0,\"root_key\":\"AQEBAQEBAQEBAQEBAK9nKbdE7dlRtzEL0G51GNXtWK"
                            "5mKqM60TEQMZfZfmjlFt4AVfmA2uQ1jxX3HoNw\",\"type\":\"static\",\"key_id\":\"a\"}")));
    EXPECT_OK(store_put(txn, STR(KEYSPACE_SEAL "recovery"),
                        STR("{\"shares\":1,\"threshold\":1,\"digest\":\"AQICAgICAgICAgICAriGCnX1t6vtp4EF0rZdwhtE4Lij"
                            "c871tLgX7FBKD6T+CpMFHwR8cnN8f250+sgh7g==\"}")));
    EXPECT_OK(store_put(txn, STR(KEYSPACE_SEAL "keyring"),
                        from_hex("01030303030303030303030303971948533dbe657a5a73ef78ffe8149fe61dbbadead75cf77bcf34"
                                 "91fd3583d449bfd336f9b77d7bbe3191a3e5fcf06d181462d2d3d7d3f698ba85531bbc6aa8e3c859"
                                 "1f5b111d4b3f59eab9ea668b4b1060c6dd8bc40b263d1f591cf42613e8e57c81d8d7963a460d4bf2"
                                 "a324c3e14e01a40ba7")));
    const Str record = from_hex("0100000007040404040404040404040404aa3332f4993ebd1619f7527932830afed601cca5ec24ed"
                                "ff");

    Str share = STR("rrrrrrrrrrrrrrrrrrrrrrrrrrrrrrrr");
    Str root_key;
    StoredSeals stored_seals = stored_seals_of(txn, "static", CURRENT);
    EXPECT_OK(seal_open_with_shares(&stored_seals, &(ShareOffer){0}, (StrList){&share, 1}, &root_key));
    Barrier *barrier = NULL;
    EXPECT_OK(barrier_new(store, &barrier));
    EXPECT_OK(barrier_unseal(barrier, txn, arena, root_key));
    Str plaintext;
    EXPECT_OK(
        barrier_decrypt(barrier, txn, arena, (uint8_t[BARRIER_SCOPE_SIZE]){0}, (Row){STR("key"), record}, &plaintext));
    cr_assert(str_is(plaintext, "a record"));
    barrier_free(barrier);
}
