#define OPENSSL_SUPPRESS_DEPRECATED /* for RAND_set_rand_method */
#include <openssl/rand.h>

#include "seal/shamir.h"
#include "tests/unit/seal/fixture.h"
#include "tests/unit/seal/suite.h"

#define KEY STR("a storage key")
#define PLAINTEXT STR("a record")

static const uint8_t SCOPE[BARRIER_SCOPE_SIZE] = {1};
static Barrier *barrier;

static void set_up(void)
{
    open_store();
    barrier = unsealed_barrier(store);
}

static void tear_down(void)
{
    barrier_free(barrier);
    close_store();
}

TestSuite(barrier, .init = set_up, .fini = tear_down);

static Str encrypted_under(uint32_t expected_term)
{
    Str stored;
    uint32_t term = 0;
    EXPECT_OK(barrier_encrypt(barrier, begin(), arena, SCOPE, KEY, PLAINTEXT, &stored));
    cr_assert(barrier_term_of(barrier, stored, &term));
    cr_assert_eq(term, expected_term);
    return stored;
}

static RESULT decrypt(Barrier *with, Str stored)
{
    Str plaintext;
    GUARD(barrier_decrypt(with, begin(), arena, SCOPE, (Row){KEY, stored}, &plaintext));
    cr_assert(str_eq(plaintext, PLAINTEXT));
    return OK;
}

static void commit_rotation(void)
{
    StoreTxn *txn = begin();
    EXPECT_OK(barrier_rotate(barrier, txn, arena));
    EXPECT_OK(store_commit(txn));
}

Test(barrier, a_value_is_hidden_and_differs_each_time)
{
    const Str stored = encrypted_under(1);
    cr_assert_eq(str_find(stored, PLAINTEXT), STR_NOT_FOUND);
    cr_assert(!str_eq(stored, encrypted_under(1)));
    EXPECT_OK(decrypt(barrier, stored));
}

Test(barrier, a_value_with_any_bit_changed_or_cut_short_is_refused)
{
    const Str stored = encrypted_under(1);
    commit_rotation();
    commit_rotation(); /* so that a changed term can be one that exists */
    for (size_t bit = 0; bit < 8 * stored.len; bit++) {
        uint8_t *altered = (uint8_t *)str_copy(arena, stored).ptr;
        altered[bit / 8] ^= 1 << (bit % 8);
        cr_assert_eq(decrypt(barrier, str_bytes(altered, stored.len)).kind, ERR_INTERNAL);
        cr_assert_eq(decrypt(barrier, str_slice(stored, 0, bit / 8)).kind, ERR_INTERNAL);
    }
}

Test(barrier, a_value_moved_to_another_key_or_namespace_is_refused)
{
    static const uint8_t other_scope[BARRIER_SCOPE_SIZE] = {1, [BARRIER_SCOPE_SIZE - 1] = 1};
    const Str stored = encrypted_under(1);
    Str out;
    EXPECT_FAILURE(barrier_decrypt(barrier, begin(), arena, SCOPE, (Row){STR("another"), stored}, &out), ERR_INTERNAL,
                   "authentication");
    EXPECT_FAILURE(barrier_decrypt(barrier, begin(), arena, other_scope, (Row){KEY, stored}, &out), ERR_INTERNAL,
                   "authentication");
}

Test(barrier, a_new_term_encrypts_only_after_its_commit_and_old_terms_still_decrypt)
{
    const Str first = encrypted_under(1);
    StoreTxn *txn = begin();
    EXPECT_OK(barrier_rotate(barrier, txn, arena));
    EXPECT_OK(barrier_reload(barrier));
    encrypted_under(1);

    EXPECT_OK(store_commit(txn));
    EXPECT_OK(barrier_reload(barrier));
    EXPECT_OK(decrypt(barrier, encrypted_under(2)));
    EXPECT_OK(decrypt(barrier, first));
    cr_assert_eq(barrier_encryptions(barrier, 2, 0), 1);
}

Test(barrier, a_write_that_a_rotation_has_overtaken_cannot_commit)
{
    StoreTxn *late = begin();
    Str stored;
    EXPECT_OK(barrier_encrypt(barrier, late, arena, SCOPE, KEY, PLAINTEXT, &stored));
    EXPECT_OK(store_put(late, KEY, stored));
    commit_rotation();
    cr_assert_eq(store_commit(late).kind, ERR_CONFLICT);
    encrypted_under(2);
}

Test(barrier, a_new_root_key_is_in_use_from_its_commit_on_and_the_old_one_opens_nothing)
{
    const Str new_key = STR("1123456789abcdef0123456789abcdef");
    StoreTxn *winner = begin();
    EXPECT_OK(barrier_change_root_key(barrier, winner, arena, new_key));
    EXPECT_OK(barrier_change_root_key(barrier, begin(), arena, STR("2123456789abcdef0123456789abcdef")));
    EXPECT_OK(store_commit(winner));
    encrypted_under(1);
    Str in_use;
    EXPECT_OK(barrier_root_key(barrier, arena, &in_use));
    cr_assert(str_eq(in_use, new_key));
    EXPECT_FAILURE(barrier_unseal(barrier, begin(), arena, TEST_ROOT_KEY), ERR_INTERNAL, "authentication");
}

Test(barrier, of_two_rotations_to_the_same_term_one_conflicts)
{
    StoreTxn *late = begin();
    EXPECT_OK(barrier_rotate(barrier, late, arena));
    commit_rotation();
    cr_assert_eq(store_commit(late).kind, ERR_CONFLICT);
}

Test(barrier, another_node_adopts_a_new_term_when_it_meets_one)
{
    Barrier *other = NULL;
    EXPECT_OK(barrier_new(store, &other));
    EXPECT_OK(barrier_unseal(other, begin(), arena, TEST_ROOT_KEY));
    commit_rotation();
    EXPECT_OK(barrier_reload(barrier));
    const Str stored = encrypted_under(2);
    EXPECT_OK(decrypt(other, stored));
    barrier_free(other);
}

Test(barrier, once_sealed_it_does_nothing_until_the_right_root_key_unseals_it)
{
    const Str stored = encrypted_under(1);
    barrier_seal(barrier);
    EXPECT_FAILURE(barrier_unseal(barrier, begin(), arena, STR("1123456789abcdef0123456789abcdef")), ERR_INTERNAL,
                   "message authentication failed");
    Str out;
    cr_assert_eq(decrypt(barrier, stored).kind, ERR_UNAVAILABLE);
    cr_assert_eq(barrier_encrypt(barrier, begin(), arena, SCOPE, KEY, PLAINTEXT, &out).kind, ERR_UNAVAILABLE);
    cr_assert_eq(barrier_root_key(barrier, arena, &out).kind, ERR_UNAVAILABLE);
    cr_assert_eq(barrier_reload(barrier).kind, ERR_UNAVAILABLE);
    EXPECT_OK(barrier_unseal(barrier, begin(), arena, TEST_ROOT_KEY));
    EXPECT_OK(decrypt(barrier, stored));
}

static int give_no_bytes(UNUSED unsigned char *out, UNUSED int count)
{
    return 0;
}

Test(barrier, a_failing_random_source_fails_a_write_a_rotation_and_a_split)
{
    static const RAND_METHOD broken = {.bytes = give_no_bytes};
    StoreTxn *txn = begin();
    cr_assert_eq(RAND_set_rand_method(&broken), 1);
    Str stored;
    StrList shares;
    EXPECT_FAILURE(barrier_encrypt(barrier, begin(), arena, SCOPE, KEY, PLAINTEXT, &stored), ERR_INTERNAL, "random");
    EXPECT_FAILURE(barrier_rotate(barrier, txn, arena), ERR_INTERNAL, "random");
    EXPECT_FAILURE(shamir_split(arena, PLAINTEXT, (ShareCounts){3, 2}, &shares), ERR_INTERNAL, "random");
}
