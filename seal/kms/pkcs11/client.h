/* What the files of the PKCS#11 client share. */
#pragma once

#include <p11-kit/pkcs11.h>

#include "seal/kms/kms.h"

#ifndef CKR_AEAD_DECRYPT_FAILED /* of version 3.0, which p11-kit's header may predate */
#define CKR_AEAD_DECRYPT_FAILED 0x42UL
#endif

/* A session in which the user is logged in. */
typedef struct {
    CK_FUNCTION_LIST *module;
    CK_SESSION_HANDLE handle;
    Arena *arena;
} Pkcs11Session;

typedef struct Pkcs11Task Pkcs11Task;

/* One operation. It owns all that it points to, since it may outlive its caller. */
struct Pkcs11Task {
    RESULT (*run)(const Pkcs11Session *session, const Pkcs11Task *task, Str *out);
    const Json *options;
    Duration opened_at; /* when the client was opened: a PIN that the token has refused since then is not sent */
    const Json *key;
    Str input;
    Str extra; /* associated data, or the signature to verify */
    KmsSigning signing;
};

/* Runs a copy of the task on a thread of its own, which is left behind at the deadline: a call into a module cannot be
 * interrupted. A task that loses its session or its device is tried once more. ERR_DENIED means a wrong PIN. */
RESULT pkcs11_run(const KmsCall *call, const Pkcs11Task *task, Str *out);

/* Loads the module and opens a session on the token that `options` name, for as long as `run` takes. With `afresh`, a
 * module that nobody else is using is started again first. */
RESULT pkcs11_in_session(Arena *arena, const Pkcs11Task *task, bool afresh, Str *out);

/* Fails unless the code is CKR_OK: with ERR_UNAVAILABLE where another try may help. */
RESULT pkcs11_check(CK_RV code, const char *function);
#define PKCS11_CALL(module, function, ...) pkcs11_check((module)->function(__VA_ARGS__), #function)

/* Decimal, or hexadecimal after 0x. */
MUST_USE bool pkcs11_parse_number(Str text, CK_ULONG *out);

/* Keys */

typedef struct {
    CK_OBJECT_HANDLE handle;
    CK_KEY_TYPE type;
} Pkcs11Key;

/* The one secret key that `key` names, or else its one half of the class `half`. */
RESULT pkcs11_find_key(const Pkcs11Session *session, const Json *key, CK_OBJECT_CLASS half, Pkcs11Key *out);
RESULT pkcs11_attribute(const Pkcs11Session *session, Pkcs11Key key, CK_ATTRIBUTE_TYPE type, Str *out);
RESULT pkcs11_key_id(Arena *arena, const Json *key, Str *out);

typedef struct {
    const char *name; /* as rsa_oaep_hash has it */
    const char *transit_name;
    CK_MECHANISM_TYPE mechanism;
    CK_RSA_PKCS_MGF_TYPE mask;
} Pkcs11Hash;

/* By either name, or NULL. */
const Pkcs11Hash *pkcs11_hash(Str name);

/* The tasks. Verifying yields one byte if the signature holds, and none otherwise. */
RESULT pkcs11_encrypt(const Pkcs11Session *session, const Pkcs11Task *task, Str *out);
RESULT pkcs11_decrypt(const Pkcs11Session *session, const Pkcs11Task *task, Str *out);
RESULT pkcs11_sign(const Pkcs11Session *session, const Pkcs11Task *task, Str *out);
RESULT pkcs11_verify(const Pkcs11Session *session, const Pkcs11Task *task, Str *out);

/* Checks the options of a key that concern encryption. */
RESULT pkcs11_check_cipher(const Json *key);
