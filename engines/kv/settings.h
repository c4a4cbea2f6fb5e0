/* The settings that a mount has for all its secrets, and each secret for itself. */
#pragma once

#include "api/routes/route.h"

/* All zeroes is the default. */
typedef struct {
    int64_t max_versions;
    Duration delete_version_after; /* on a mount, a negative value also turns off the setting of each secret */
    bool cas_required;
    bool metadata_cas_required;
} KvSettings;

RESULT kv_mount_settings(const Request *request, KvSettings *out);
RESULT kv_mount_settings_put(const Request *request, KvSettings settings);

/* The settings that apply to a secret, given its own and its mount's. */
KvSettings kv_settings_in_force(KvSettings mount, KvSettings secret);

/* Applies the settings that the request names. One sent as null goes back to its default. */
RESULT kv_settings_update(const Request *request, KvSettings *settings);

/* To and from the members of a record. */
KvSettings kv_settings_decode(const Json *document);
void kv_settings_encode(KvSettings settings, Json *document);

/* Sets the members of a reply. */
void kv_settings_describe(Arena *arena, KvSettings settings, Json *description);
