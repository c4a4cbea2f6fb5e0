/*
 * A key as OpenBao stores it and backs it up. One object, the policy, has the settings and the live versions. Another,
 * the archive, has all the versions that are held, from `min_available_version` on.
 */
#pragma once

#include "engines/transit/backup_version.h"

/* Sets the members of the two objects. */
RESULT backup_write(View view, const Key *key, Json *policy, Json *archived_keys);
/* Sets those of the policy but for the versions. */
void backup_write_settings(const Key *key, Json *policy);

typedef struct {
    Key key; /* without an id */
    const Json *policy;
    const Json **entries; /* of each version, from the oldest */
} Backup;

/* These fail with ERR_INVALID, and quote nothing of the backup. */
RESULT backup_read(Arena *arena, const Json *policy, const Json *archive, Backup *out);
/* `number` is within the key's range. */
RESULT backup_read_version(Arena *arena, const Backup *backup, int64_t number, KeyVersion *out);
/* Stores all versions under the id that the key has been given. The caller saves the key. */
RESULT backup_save_versions(View view, const Backup *backup);
