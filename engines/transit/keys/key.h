/* A key and its versions in storage. Each version is a record of its own, so a use decodes only the one it needs. */
#pragma once

#include <openssl/types.h>

#include "api/tasks/task_queue.h"
#include "engines/transit/keys/key_type.h"

#define TRANSIT_KEYS_FOLDER STR("keys/")

#define MIN_HMAC_KEY_SIZE 32
#define MAX_HMAC_KEY_SIZE 512
#define MIN_ROTATION_PERIOD HOUR

typedef enum {
    KDF_NONE,
    KDF_HKDF,
    KDF_COUNTER, /* what OpenBao gives to imported keys */
} Kdf;

/* To change a key, change a copy and save that. */
struct Key {
    Str name;
    Str id; /* random: what belongs to a key never passes to a later one of the same name */
    const KeyType *type;
    int64_t size; /* in bytes, where the type leaves it open */
    Kdf kdf;
    bool is_convergent;
    bool is_exportable;
    bool allows_backup;
    bool allows_deletion;
    bool is_soft_deleted;
    bool is_imported;
    bool allows_rotation; /* although it is imported */
    bool has_staged;      /* version `latest` + 1 exists, and does not encrypt or sign yet */
    int64_t latest;
    int64_t min_available; /* 0 until it is trimmed */
    int64_t min_decryption;
    int64_t min_encryption;
    Duration rotation_period;
    Time rotation_due; /* when its task in the task queue is due, or 0 */
    const Json *backup_info;
    const Json *restore_info;
};

struct KeyVersion {
    int64_t number;
    Time created;
    Time promoted;  /* when it began to encrypt; 0 while it is staged */
    Str secret;     /* the bytes of a symmetric key, or PKCS #8; empty if only the public key is held */
    Str public_key; /* SubjectPublicKeyInfo; empty for a symmetric key */
    Str hmac_key;
    Str external_ref;     /* "config:key", in place of a secret and a public key */
    StrList certificates; /* DER, the key's own first */
    EVP_PKEY *pair;       /* `secret` or else `public_key`, parsed; set in a version that was read from storage */
};

/* Rotates a key whose `auto_rotate_period` has passed. key_save schedules it, and ../rotation.c runs it. */
extern const TaskKind TRANSIT_ROTATION_TASK;

/* The API's name for it; empty for KDF_NONE. */
const char *kdf_name(Kdf kdf);
Kdf kdf_named(Str name);

/* The range of versions that are held. */
int64_t key_oldest(const Key *key);
int64_t key_newest(const Key *key);

/* Sets `out` to NULL if there is none. */
RESULT key_find(View view, Str name, const Key **out);
RESULT key_list(View view, StrList *out);
/* Fails with ERR_INVALID unless the type goes with the derivation and the size. */
RESULT key_check_options(const Key *key);
/* Fails with ERR_INVALID unless the bytes have a size that a symmetric key of the type can have. */
RESULT key_check_secret(const KeyType *type, Str secret);
RESULT key_require_usable(const Key *key);
/* Also keeps the key's automatic rotation up to date in the task queue. */
RESULT key_save(View view, const Mount *mount, Key *key);
/* Puts the automatic rotations of all keys in the task queue. */
RESULT key_reschedule_all(View view, const Mount *mount);
/* Deletes all that belongs to the key. */
RESULT key_delete(View view, const Mount *mount, const Key *key);

/* `number` is within the key's range. */
RESULT key_version(View view, const Key *key, int64_t number, const KeyVersion **out);
RESULT key_version_exists(View view, Str key_id, int64_t number, bool *out);
RESULT key_version_save(View view, const Key *key, const KeyVersion *version);
/* Deletes the versions before `number`. */
RESULT key_drop_versions(View view, const Key *key, int64_t number);
/* Call before going through this many versions: it moves long work off the event loop. */
RESULT key_expect_versions(View view, int64_t count);
/* Refuses a request that would process `bytes` bytes under each of `count` versions, if memory could run out. */
RESULT key_admit_input(int64_t count, size_t bytes);

/* Gives the key a random id. key_add_version calls this for a first version. */
RESULT key_assign_id(Arena *arena, Key *key);
/* Stores `version`, which holds material, as the key's next one. The caller saves the key. */
RESULT key_add_version(View view, Key *key, KeyVersion *version, bool is_staged);
/* The same with fresh material. */
RESULT key_generate_version(View view, Key *key, bool is_staged);

/* The number as a member's name. */
Str key_version_name(Arena *arena, int64_t number);
/* A version's certificates as a list in base64. */
const Json *key_certificates_to_json(Arena *arena, const KeyVersion *version);
MUST_USE bool key_certificates_from_json(Arena *arena, const Json *list, KeyVersion *version);

/* Names the material without revealing it: equal for equal material in any key on any server. */
RESULT key_fingerprint(Arena *arena, const KeyVersion *version, Str *out);

/*
 * The names of the records, all FLAT_JSON_RECORDs, that hold a version's use counts, a key's surveys, and the progress
 * of re-encryptions under a key.
 */
Str key_counts_record(Arena *arena, Str key_id, int64_t number);
Str key_surveys_record(Arena *arena, const Key *key);
Str key_progress_record(Arena *arena, const Key *key);
