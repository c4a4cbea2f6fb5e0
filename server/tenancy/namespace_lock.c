#include "server/tenancy/namespace_lock.h"

#include "base/encoding.h"
#include "server/tenancy/namespace_changes.h"

#define KEY_HASH_MEMBER "unlock_key_sha256"
#define HEIGHT_MEMBER "lock_height" /* how many levels above the namespace its setter was */
#define KEY_LENGTH 24

bool namespace_has_lock(const Namespace *ns)
{
    return json_get(ns->settings, KEY_HASH_MEMBER) != NULL;
}

static const Namespace *nearest_locked(const Namespace *ns)
{
    while (ns != NULL && !namespace_has_lock(ns))
        ns = ns->parent;
    return ns;
}

Result namespace_check_unlocked(const Namespace *ns)
{
    const Namespace *locked = nearest_locked(ns);
    ENSURE(locked == NULL, ERR_UNAVAILABLE,
           "API access to this namespace has been locked by an administrator - \"%.*s\" must be unlocked to gain "
           "access.",
           STR_ARG(locked->path));
    return OK;
}

static RESULT hash_key(Arena *arena, Str key, Str *out)
{
    uint8_t hash[SHA256_SIZE];
    GUARD(sha256(key, hash));
    *out = hex_encode(arena, str_bytes(hash, sizeof(hash)));
    return arena_check(arena);
}

Result namespace_lock_from(Txn *txn, const Namespace *ns, const Namespace *setter, Str *key)
{
    const Namespace *locked = nearest_locked(ns);
    ENSURE(locked != ns, ERR_INVALID, "cannot lock namespace \"%.*s\": is already locked", STR_ARG(ns->path));
    ENSURE(locked == NULL, ERR_INVALID, "cannot lock namespace \"%.*s\": ancestor namespace \"%.*s\" is already locked",
           STR_ARG(ns->path), STR_ARG(locked->path));
    GUARD(random_base62(txn_arena(txn), KEY_LENGTH, key));
    return namespace_lock_with(txn, ns, setter, *key);
}

Result namespace_lock_with(Txn *txn, const Namespace *ns, const Namespace *setter, Str key)
{
    Arena *arena = txn_arena(txn);
    Str hash;
    GUARD(hash_key(arena, key, &hash));
    int64_t height = 0;
    for (const Namespace *level = ns; level != NULL && !namespace_is(level, setter); level = level->parent)
        height++;
    GUARD(namespace_set(txn, &ns, HEIGHT_MEMBER, json_new_int(arena, height)));
    return namespace_set(txn, &ns, KEY_HASH_MEMBER, json_new_str(arena, hash));
}

Result namespace_check_lock_yields_to(const Namespace *ns, const Namespace *caller)
{
    const Namespace *setter = ns;
    for (int64_t height = json_get_int(ns->settings, HEIGHT_MEMBER); height > 0 && setter->parent != NULL; height--)
        setter = setter->parent;
    ENSURE(namespace_contains(caller, setter), ERR_DENIED,
           "the lock was set from a namespace above the caller's: only its key opens it");
    return OK;
}

Result namespace_check_unlock_key(Arena *arena, const Namespace *ns, Str key)
{
    Str hash;
    GUARD(hash_key(arena, key, &hash));
    ENSURE(crypto_equal(hash, json_get_str(ns->settings, KEY_HASH_MEMBER)), ERR_INVALID, "incorrect unlock key");
    return OK;
}

Result namespace_unlock(Txn *txn, const Namespace *ns)
{
    GUARD(namespace_set(txn, &ns, HEIGHT_MEMBER, NULL));
    return namespace_set(txn, &ns, KEY_HASH_MEMBER, NULL);
}
