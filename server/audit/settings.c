#include "server/audit/settings.h"

#include "api/records/areas.h"
#include "base/encoding.h"
#include "base/json/numbers.h"

#define RECORD_NAME STR("audit")
#define HMACS_PER_THREAD 4

/* Setting an HMAC up costs as much as several hashes, so each thread keeps the last few. */
typedef struct {
    Arena *arena;
    Str salt_source;
    Str device_path;
    Hmac *hmac;
} CachedHmac;

static _Thread_local CachedHmac cached_hmacs[HMACS_PER_THREAD];
static _Thread_local size_t cached_count;
static pthread_key_t thread_end;

static void free_cached_hmacs(void *context)
{
    CachedHmac *kept = context;
    for (size_t i = 0; i < HMACS_PER_THREAD; i++)
        arena_free(TAKE(kept[i].arena));
}

__attribute__((constructor)) static void watch_threads_end(void)
{
    (void)pthread_key_create(&thread_end, free_cached_hmacs);
}

Result audit_settings_read(Txn *txn, const Namespace *ns, AuditSettings *out)
{
    const Namespace *root = namespace_top(ns);
    const Json *record = NULL;
    GUARD(VIEW_GET(view_of_area(txn, root, AREA_SYSTEM), &JSON_RECORD, RECORD_NAME, &record));
    *out = (AuditSettings){
        .revision = json_get_time(record, "revision"),
        .devices = json_get(record, "devices"),
        .headers = json_get(record, "headers"),
        .salts = json_get(record, "salts"),
        .salt_key = root->hash_key,
    };
    return OK;
}

Result audit_settings_write(Txn *txn, const Namespace *ns, AuditSettings *settings)
{
    Json *record = json_new_object(txn_arena(txn));
    const Time now = txn_now(txn);
    settings->revision = now != settings->revision ? now : now + 1; /* it must differ from the last */
    json_set_int(record, "revision", settings->revision);
    json_set(record, "devices", settings->devices);
    json_set(record, "headers", settings->headers);
    if (settings->salts != NULL)
        json_set(record, "salts", settings->salts);
    return view_put(view_of_area(txn, namespace_top(ns), AREA_SYSTEM), &JSON_RECORD, RECORD_NAME, record);
}

Result audit_settings_salt(Arena *arena, const AuditSettings *settings, Str device_path, Str *out)
{
    const Json *stored = json_get_key(settings->salts, device_path);
    if (stored != NULL) {
        ENSURE(hex_decode(arena, json_as_str(stored), out), ERR_INTERNAL, "a stored audit salt is malformed");
        return OK;
    }
    uint8_t *salt = arena_alloc(arena, SHA256_SIZE, 1);
    ENSURE_ALLOCATED(salt);
    *out = str_bytes(salt, SHA256_SIZE);
    return hmac_sha256(str_bytes(settings->salt_key, NAME_HASH_KEY_SIZE),
                       str_concat(arena, STR("audit salt for "), device_path), salt);
}

/* What a device's salt is made from, besides its path. */
static Str salt_source(const AuditSettings *settings, Str device_path)
{
    const Json *stored = json_get_key(settings->salts, device_path);
    return stored != NULL ? json_as_str(stored) : str_bytes(settings->salt_key, NAME_HASH_KEY_SIZE);
}

static RESULT make_hmac(const AuditSettings *settings, Str device_path, CachedHmac *out)
{
    SCOPED(arena_free) Arena *arena = arena_new(256);
    ENSURE_ALLOCATED(arena);
    CachedHmac made = {.salt_source = str_copy(arena, salt_source(settings, device_path)),
                       .device_path = str_copy(arena, device_path)};
    Str salt;
    GUARD(audit_settings_salt(arena, settings, device_path, &salt));
    GUARD(hmac_new(arena, salt, &made.hmac));
    GUARD(arena_check(arena));
    ENSURE(pthread_setspecific(thread_end, cached_hmacs) == 0, ERR_INTERNAL, "out of memory");
    arena_free(out->arena);
    made.arena = TAKE(arena);
    *out = made;
    return OK;
}

Result audit_settings_hmac(const AuditSettings *settings, Str device_path, Hmac **out)
{
    const Str source = salt_source(settings, device_path);
    CachedHmac *kept = cached_hmacs;
    while (kept < cached_hmacs + HMACS_PER_THREAD &&
           (kept->arena == NULL || !str_eq(kept->device_path, device_path) || !crypto_equal(kept->salt_source, source)))
        kept++;
    if (kept == cached_hmacs + HMACS_PER_THREAD) {
        kept = &cached_hmacs[cached_count++ % HMACS_PER_THREAD];
        GUARD(make_hmac(settings, device_path, kept));
    }
    *out = kept->hmac;
    return OK;
}
