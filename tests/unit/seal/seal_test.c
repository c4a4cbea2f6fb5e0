#include "seal/quorum.h"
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

static const Seal *static_seal(const char *members)
{
    const Seal *seal = NULL;
    EXPECT_OK(open_static(members, &seal));
    return seal;
}

Test(seal, every_spelling_of_a_static_key_is_the_same_key)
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
        {CURRENT ",\"disabled\":\"true\"", "migration"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const Seal *seal = NULL;
        EXPECT_FAILURE(open_static(cases[i][0], &seal), ERR_INVALID, cases[i][1]);
        cr_assert_null(strstr(error_message(), "ssss"));
    }
}

Test(seal, a_lone_seal_finds_its_slot_under_a_new_name)
{
    StoreTxn *txn = begin();
    StrList shares;
    EXPECT_OK(quorum_create(txn, arena, static_seal(CURRENT), (ShareCounts){2, 2}, TEST_ROOT_KEY, &shares));
    Str root_key;
    EXPECT_OK(quorum_unlock(txn, arena, static_seal(CURRENT ",\"name\":\"new\""), shares, &root_key));
    cr_assert(str_eq(root_key, TEST_ROOT_KEY));
}

Test(seal, shares_of_slots_planted_in_storage_do_not_pass_for_the_real_ones)
{
    const Seal *seals[] = {NULL, static_seal(CURRENT)};
    EXPECT_OK(seal_open(arena, STR("shamir"), NULL, &seals[0]));
    for (size_t i = 0; i < COUNT_OF(seals); i++) {
        StoreTxn *txn = begin();
        StrList planted;
        EXPECT_OK(quorum_create(txn, arena, seals[i], (ShareCounts){2, 2}, STR(OTHER_KEY), &planted));
        EXPECT_OK(quorum_verify(txn, arena, seals[i], planted, STR(OTHER_KEY)));
        cr_assert(failed(quorum_verify(txn, arena, seals[i], planted, TEST_ROOT_KEY)));
    }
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
    EXPECT_OK(quorum_unlock(txn, arena, static_seal(CURRENT), (StrList){&share, 1}, &root_key));
    Barrier *barrier = NULL;
    EXPECT_OK(barrier_new(store, &barrier));
    EXPECT_OK(barrier_unseal(barrier, txn, arena, root_key));
    Str plaintext;
    EXPECT_OK(
        barrier_decrypt(barrier, txn, arena, (uint8_t[BARRIER_SCOPE_SIZE]){0}, (Row){STR("key"), record}, &plaintext));
    cr_assert(str_is(plaintext, "a record"));
    barrier_free(barrier);
}
