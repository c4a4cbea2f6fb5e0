#include "seal/shamir.h"

#include "tests/unit/checks.h"
#include "tests/unit/seal/suite.h"

#define SECRET STR("thirty-two bytes of secret text!")

TestSuite(shamir, .init = open_store, .fini = close_store);

static Str combined(StrList shares, unsigned chosen)
{
    StrList some = {0};
    for (size_t i = 0; i < shares.count; i++) {
        if ((chosen >> i) & 1)
            strlist_add(arena, &some, shares.items[i]);
    }
    Str secret;
    EXPECT_OK(shamir_combine(arena, some, &secret));
    return secret;
}

Test(shamir, every_threshold_of_shares_gives_the_secret_and_no_fewer_do)
{
    for (int threshold = 2; threshold <= 6; threshold++) {
        StrList shares;
        EXPECT_OK(shamir_split(arena, SECRET, (ShareCounts){6, threshold}, &shares));
        for (unsigned chosen = 1; chosen < 1 << 6; chosen++)
            cr_assert_eq(str_eq(combined(shares, chosen), SECRET), __builtin_popcount(chosen) >= threshold);
    }
}

/* Fewer shares give the secret only by chance, which is negligible for 16 bytes or more. */
Test(shamir, generated_counts_secrets_and_choices_of_shares)
{
    uint64_t seed = 1;
    for (int round = 0; round < 30; round++) {
        const size_t count = 2 + draw(&seed, round % 10 == 0 ? 254 : 20);
        const size_t threshold = 2 + draw(&seed, count - 1);
        char bytes[32];
        for (size_t i = 0; i < sizeof bytes; i++)
            bytes[i] = (char)(round == 1 ? 0 : draw(&seed, 256));
        const Str secret = str_bytes(bytes, 16 + draw(&seed, 17));
        StrList shares;
        EXPECT_OK(shamir_split(arena, secret, (ShareCounts){(int64_t)count, (int64_t)threshold}, &shares));
        StrList chosen = {0};
        while (shares.count > 0) {
            strlist_add(arena, &chosen, shares.items[draw(&seed, shares.count)]);
            strlist_remove(&shares, chosen.items[chosen.count - 1]);
        }
        const size_t sizes[] = {threshold - 1, threshold, threshold + draw(&seed, count - threshold + 1)};
        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            Str found;
            EXPECT_OK(shamir_combine(arena, (StrList){chosen.items, sizes[i]}, &found));
            cr_assert_eq(str_eq(found, secret), sizes[i] >= threshold, "%zu of %zu/%zu", sizes[i], threshold, count);
        }
    }
}

Test(shamir, the_most_shares_use_every_coordinate_but_zero_in_a_random_order)
{
    StrList shares;
    EXPECT_OK(shamir_split(arena, SECRET, (ShareCounts){255, 255}, &shares));
    bool used[256] = {[0] = true};
    size_t in_place = 0;
    for (size_t i = 0; i < shares.count; i++) {
        const uint8_t coordinate = (uint8_t)shares.items[i].ptr[SECRET.len];
        cr_assert(!used[coordinate]);
        used[coordinate] = true;
        in_place += coordinate == i + 1;
    }
    cr_assert_lt(in_place, 30);
    Str secret;
    EXPECT_OK(shamir_combine(arena, shares, &secret));
    cr_assert(str_eq(secret, SECRET));
}

Test(shamir, a_lone_share_is_the_secret)
{
    StrList shares;
    EXPECT_OK(shamir_split(arena, SECRET, (ShareCounts){1, 1}, &shares));
    cr_assert(shares.count == 1 && str_eq(shares.items[0], SECRET) && str_eq(combined(shares, 1), SECRET));
}

/* The line 0x2a + 0x57 x, at the x of the two products that FIPS 197 works out: 0x57 0x83 = 0xc1, 0x57 0x13 = 0xfe. */
Test(shamir, shares_are_over_the_field_of_aes_with_the_coordinate_last)
{
    Str shares[] = {from_hex("eb83"), from_hex("d413")};
    cr_assert(str_eq(combined((StrList){shares, 2}, 3), from_hex("2a")));
}

Test(shamir, shares_that_cannot_belong_together_are_refused)
{
    Str secret;
    Str same_coordinate[] = {from_hex("aa01"), from_hex("bb01")};
    EXPECT_FAILURE(shamir_combine(arena, (StrList){same_coordinate, 2}, &secret), ERR_INVALID, "duplicate");
    Str other_lengths[] = {from_hex("aa01"), from_hex("bbbb02")};
    EXPECT_FAILURE(shamir_combine(arena, (StrList){other_lengths, 2}, &secret), ERR_INVALID, "same length");
    Str empty[] = {STR_EMPTY, STR_EMPTY};
    EXPECT_FAILURE(shamir_combine(arena, (StrList){empty, 2}, &secret), ERR_INVALID, "at least two bytes");
}
