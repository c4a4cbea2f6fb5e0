/* The state of a secret's version: whether it is live or readable, given its times and limits. */
#include "engines/kv/secret.h"

bool kv_version_is_live(const KvVersion *version, Time now)
{
    return !version->destroyed && !version->deleted && (version->deleted_at == 0 || now < version->deleted_at);
}

void kv_version_delete(KvVersion *version, Time now)
{
    if (kv_version_is_live(version, now))
        version->deleted_at = now;
    version->deleted = true;
}

KvLimits kv_secret_limits(const KvSecret *secret, int64_t number)
{
    return kv_limits_combine(secret->limits, kv_secret_version(secret, number)->limits);
}

bool kv_secret_is_readable(const KvSecret *secret, int64_t number, Time now)
{
    const KvVersion *version = kv_secret_version(secret, number);
    if (version == NULL || !kv_version_is_live(version, now))
        return false;
    const KvLimits limits = kv_secret_limits(secret, number);
    return !kv_limits_have_expired(limits, now) && (limits.max_reads == 0 || version->reads < limits.max_reads);
}

Time kv_version_deadline(KvSettings in_force, Time now)
{
    return in_force.delete_version_after > 0 ? time_add(now, in_force.delete_version_after) : 0;
}

Json *kv_version_describe(Arena *arena, const KvSecret *secret, int64_t number)
{
    const KvVersion *version = kv_secret_version(secret, number);
    Json *description = json_new_object(arena);
    json_set_str(description, "created_time", time_format(arena, version->created_at));
    json_set_str(description, "deletion_time",
                 version->deleted_at != 0 ? time_format(arena, version->deleted_at) : STR_EMPTY);
    json_set_bool(description, "destroyed", version->destroyed);
    const KvLimits limits = kv_secret_limits(secret, number);
    kv_limits_describe(arena, limits, description);
    if (limits.max_reads != 0)
        json_set_int(description, "reads", version->reads);
    return description;
}
