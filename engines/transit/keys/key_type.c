#include "engines/transit/keys/key_type.h"

/* clang-format off */
static const KeyType TYPES[] = {
    {DEFAULT_KEY_TYPE, 0, FAMILY_AEAD, &AES_GCM_OPERATIONS, 256},
    {"external-key", 10000, FAMILY_EXTERNAL, &EXTERNAL_OPERATIONS},
    {"aes128-gcm96", 8, FAMILY_AEAD, &AES_GCM_OPERATIONS, 128},
    {"chacha20-poly1305", 5, FAMILY_AEAD, &CHACHA_OPERATIONS, 256},
    {"xchacha20-poly1305", 11, FAMILY_AEAD, &XCHACHA_OPERATIONS, 256},
    {"hmac", 10, FAMILY_HMAC, &HMAC_OPERATIONS},
    {"ed25519", 2, FAMILY_ED25519, &ED25519_OPERATIONS, 256},
    {"ecdsa-p256", 1, FAMILY_ECDSA, &ECDSA_OPERATIONS, 256, "P-256"},
    {"ecdsa-p384", 6, FAMILY_ECDSA, &ECDSA_OPERATIONS, 384, "P-384"},
    {"ecdsa-p521", 7, FAMILY_ECDSA, &ECDSA_OPERATIONS, 521, "P-521"},
    {"rsa-2048", 3, FAMILY_RSA, &RSA_OPERATIONS, 2048},
    {"rsa-3072", 9, FAMILY_RSA, &RSA_OPERATIONS, 3072},
    {"rsa-4096", 4, FAMILY_RSA, &RSA_OPERATIONS, 4096},
};
/* clang-format on */

const KeyType *key_type_named(Str name)
{
    for (const KeyType *type = TYPES; type < TYPES + COUNT_OF(TYPES); type++) {
        if (str_is(name, type->name))
            return type;
    }
    return NULL;
}

const KeyType *key_type_with_code(int64_t backup_code)
{
    for (const KeyType *type = TYPES; type < TYPES + COUNT_OF(TYPES); type++) {
        if (type->backup_code == backup_code)
            return type;
    }
    return NULL;
}

bool key_type_derives(const KeyType *type)
{
    return type->family == FAMILY_AEAD || type->family == FAMILY_ED25519;
}

bool key_type_is_asymmetric(const KeyType *type)
{
    return type->family == FAMILY_ED25519 || type->family == FAMILY_ECDSA || type->family == FAMILY_RSA;
}
