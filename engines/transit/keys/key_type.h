/* The types of key. All that depends on where a key's material lives, and what it is, is behind KeyOperations. */
#pragma once

#include "api/routes/request.h"
#include "base/crypto/digest.h"

typedef struct Key Key;
typedef struct KeyVersion KeyVersion;

/* One use of one version. */
typedef struct {
    const Request *request;
    const Key *key;
    const KeyVersion *version;
    Str context;    /* for a derived key */
    Str associated; /* for an AEAD */
} KeyUse;

enum {
    SALT_AUTO = 0, /* as long as fits when signing, any length when verifying */
    SALT_AS_HASH = -1,
};

typedef struct {
    const Digest *digest; /* NULL for `none` */
    bool is_prehashed;
    bool is_pkcs1; /* rather than PSS */
    bool is_jws;   /* rather than ASN.1 */
    int64_t salt_length;
} SignOptions;

/* A type leaves out what it cannot do. Results are raw bytes in the transaction's arena, and the caller's mistakes are
 * ERR_INVALID. An operation that is slow, or waits, calls txn_require_blocking first. */
typedef struct {
    /* Fills in a new version's material. */
    RESULT (*generate)(Txn *txn, const Key *key, KeyVersion *out);
    RESULT (*encrypt)(const KeyUse *use, Str plaintext, Str *out);
    RESULT (*decrypt)(const KeyUse *use, Str ciphertext, Str *out);
    RESULT (*sign)(const KeyUse *use, const SignOptions *options, Str input, Str *out);
    RESULT (*verify)(const KeyUse *use, const SignOptions *options, Str input, Str signature, bool *is_valid);
} KeyOperations;

typedef enum {
    FAMILY_AEAD,
    FAMILY_HMAC,
    FAMILY_ED25519,
    FAMILY_ECDSA,
    FAMILY_RSA,
    FAMILY_EXTERNAL,
} KeyFamily;

typedef struct {
    const char *name; /* stored: never rename */
    int backup_code;  /* its number in OpenBao's backups */
    KeyFamily family;
    const KeyOperations *operations;
    int bits;          /* 0 where each key has a size of its own */
    const char *curve; /* of ECDSA */
} KeyType;

extern const KeyOperations EXTERNAL_OPERATIONS;
extern const KeyOperations AES_GCM_OPERATIONS;
extern const KeyOperations CHACHA_OPERATIONS;
extern const KeyOperations XCHACHA_OPERATIONS;
extern const KeyOperations HMAC_OPERATIONS;
extern const KeyOperations ED25519_OPERATIONS;
extern const KeyOperations ECDSA_OPERATIONS;
extern const KeyOperations RSA_OPERATIONS;

#define DEFAULT_KEY_TYPE "aes256-gcm96"

/* NULL where there is none. */
const KeyType *key_type_named(Str name);
const KeyType *key_type_with_code(int64_t backup_code);

bool key_type_derives(const KeyType *type);
bool key_type_is_asymmetric(const KeyType *type);
