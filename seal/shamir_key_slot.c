#include "seal/shamir_key_slot.h"

#include <sodium.h>

#include "seal/barrier/root_key.h"
#include "seal/seal_types.h"

#define SEED_PURPOSE STR("coffer shamir slot")
#define BOX_SIZE (crypto_box_SEALBYTES + ROOT_KEY_SIZE)

typedef struct {
    uint8_t seed[crypto_box_SEEDBYTES];
    uint8_t public_key[crypto_box_PUBLICKEYBYTES];
    uint8_t secret_key[crypto_box_SECRETKEYBYTES];
} KeyPair;

/* The pair is in the arena, which wipes it. */
static RESULT derive_pair(Arena *arena, Str unseal_key, KeyPair **out)
{
    KeyPair *pair = *out = ARENA_NEW(arena, KeyPair);
    ENSURE_ALLOCATED(pair);
    GUARD(hmac_sha256(unseal_key, SEED_PURPOSE, pair->seed));
    ENSURE(crypto_box_seed_keypair(pair->public_key, pair->secret_key, pair->seed) == 0, ERR_INTERNAL,
           "cannot derive a key pair");
    return OK;
}

static Str recipient_purpose(SealRows rows)
{
    return str_concat(rows.arena, rows.prefix, STR("recipient"));
}

static RESULT fill(SealRows rows, Str public_key, Str root_key, SealSlot *slot)
{
    ENSURE(public_key.len == crypto_box_PUBLICKEYBYTES && root_key.len == ROOT_KEY_SIZE, ERR_INTERNAL,
           "a key has the wrong length");
    uint8_t *box = ARENA_ARRAY(rows.arena, uint8_t, BOX_SIZE);
    ENSURE_ALLOCATED(box);
    ENSURE(crypto_box_seal(box, str_data(root_key), root_key.len, str_data(public_key)) == 0, ERR_INTERNAL,
           "cannot wrap the root key");
    slot->root_key = (WrappedKey){.key_id = STR_EMPTY, .ciphertext = str_bytes(box, BOX_SIZE)};
    return root_key_encrypt(rows.arena, root_key, recipient_purpose(rows), public_key, &slot->recipient);
}

Result shamir_slot_make(SealRows rows, Str name, ShareCounts counts, Str unseal_key, Str root_key, SealSlot *out)
{
    KeyPair *pair = NULL;
    GUARD(derive_pair(rows.arena, unseal_key, &pair));
    *out = (SealSlot){.name = name, .type = STR(SHAMIR_TYPE), .counts = counts};
    return fill(rows, str_bytes(pair->public_key, sizeof pair->public_key), root_key, out);
}

Result shamir_slot_open(Arena *arena, const SealSlot *slot, Str unseal_key, Str *root_key)
{
    const Str box = slot->root_key.ciphertext;
    if (box.len != BOX_SIZE)
        return local_key_unwrap(arena, unseal_key, box, root_key);
    KeyPair *pair = NULL;
    GUARD(derive_pair(arena, unseal_key, &pair));
    uint8_t *key = ARENA_ARRAY(arena, uint8_t, ROOT_KEY_SIZE);
    ENSURE_ALLOCATED(key);
    ENSURE(crypto_box_seal_open(key, str_data(box), box.len, pair->public_key, pair->secret_key) == 0, ERR_INVALID,
           AEAD_FAILURE);
    *root_key = str_bytes(key, ROOT_KEY_SIZE);
    return OK;
}

Result shamir_slot_rewrap(SealRows rows, const SealSlot *slot, Str root_key, Str new_root_key, SealSlot *out)
{
    ENSURE(slot->recipient.len > 0, ERR_INVALID, "its shares must unseal the active node once first");
    Str public_key;
    GUARD(error_context(root_key_decrypt(rows.arena, root_key, recipient_purpose(rows), slot->recipient, &public_key),
                        "its slot belongs to another root key"));
    *out = *slot;
    return fill(rows, public_key, new_root_key, out);
}
