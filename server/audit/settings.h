/* What the API has set for auditing: one record in the root namespace, which every request reads from the cache. */
#pragma once

#include "api/records/txn.h"

typedef struct {
    int64_t revision;        /* the time of the change, so that a restored database repeats none */
    const Json *devices;     /* specs by path */
    const Json *headers;     /* `{"hmac": bool}` by lower-case name */
    const Json *salts;       /* in hex by path, of the devices that were taken over from OpenBao */
    const uint8_t *salt_key; /* NAME_HASH_KEY_SIZE bytes */
} AuditSettings;

/* `ns` is any namespace: the settings are the root's. */
RESULT audit_settings_read(Txn *txn, const Namespace *ns, AuditSettings *out);

/* Stores `devices`, `headers` and `salts` under a new revision. */
RESULT audit_settings_write(Txn *txn, const Namespace *ns, AuditSettings *settings);

/* The key of a device's HMAC. Unless one is stored it follows from the device's path, so all nodes agree on it. */
RESULT audit_settings_salt(Arena *arena, const AuditSettings *settings, Str device_path, Str *out);

/* The HMAC that a device hashes with. It is this thread's, and valid until its next call. */
RESULT audit_settings_hmac(const AuditSettings *settings, Str device_path, Hmac **out);
