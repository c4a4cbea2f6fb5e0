/* The stored form of mounts: one record for each path, and an index by accessor. */
#pragma once

#include "api/records/areas.h"

#define ACCESSOR_SUFFIX_SIZE 4

/* Decodes to a Mount. Its folders are marked, and so tell whether any mount lies below a path. */
extern const RecordType MOUNT_RECORD;

static inline View mount_paths_view(Txn *txn, const Namespace *ns)
{
    return (View){.txn = txn, .ns = ns, .area = AREA_MOUNTS, .prefix = STR("paths/")};
}

static inline View mount_accessors_view(Txn *txn, const Namespace *ns)
{
    return (View){.txn = txn, .ns = ns, .area = AREA_MOUNTS, .prefix = STR("accessors/")};
}

static inline Str mount_record_name(Str path)
{
    return str_without_suffix(path, STR("/"));
}

/* An accessor such as "kv_1a2b3c4d" or "auth_jwt_1a2b3c4d". */
Str mount_accessor_format(Arena *arena, Str path, Str type, const uint8_t suffix[static ACCESSOR_SUFFIX_SIZE]);

/* Replaces the record with a changed copy of the mount's `settings`. */
RESULT mount_update(Txn *txn, const Namespace *ns, const Mount *mount, const Json *settings);
