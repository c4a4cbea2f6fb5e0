#include "auth/approle/secret_id.h"

#include "auth/approle/backend.h"
#include "base/encoding.h"

#define SECRET_IDS_PER_STEP 200
#define MALFORMED_TASK "a task names no secret ids"

/* Where one role's secret ids are. It outlives the role, so that tasks can name it. */
typedef struct {
    View by_hash;
    View by_accessor;
    Str serial;
} SecretIdStore;

static SecretIdStore store_of(View storage, Str serial)
{
    Arena *arena = txn_arena(storage.txn);
    SecretIdStore store = {storage, storage, serial};
    store.by_hash.prefix = str_format(arena, "secret-ids/%.*s/", STR_ARG(serial));
    store.by_accessor.prefix = str_format(arena, "secret-id-accessors/%.*s/", STR_ARG(serial));
    return store;
}

/* A task's subject is "area/serial/hash". In tidying, a cursor takes the place of the hash. A mount that has moved has
 * a hash key of its own, which follows the area and a space. */
static Task task_on(const SecretIdStore *store, const TaskKind *kind, Time due, Str hash)
{
    const View view = store->by_hash;
    Buf subject = buf_new(txn_arena(view.txn));
    buf_format(&subject, "%llu", (unsigned long long)view.area);
    if (view.hash_key != NULL)
        buf_format(&subject, " %s", hex_encode(subject.arena, str_bytes(view.hash_key, NAME_HASH_KEY_SIZE)).ptr);
    buf_format(&subject, "/%.*s/%.*s", STR_ARG(store->serial), STR_ARG(hash));
    return (Task){due, view.ns, str_of(kind->name), buf_str(&subject)};
}

static RESULT read_subject(Txn *txn, const Task *task, SecretIdStore *store, Str *hash)
{
    Str digits;
    Str key;
    Str serial;
    int64_t area;
    ENSURE(str_cut(task->subject, '/', &digits, hash) && str_cut(*hash, '/', &serial, hash), ERR_INTERNAL,
           MALFORMED_TASK);
    const bool has_key = str_cut(digits, ' ', &digits, &key);
    ENSURE(str_to_int(digits, &area) &&
               (!has_key || (hex_decode(txn_arena(txn), key, &key) && key.len == NAME_HASH_KEY_SIZE)),
           ERR_INTERNAL, MALFORMED_TASK);
    const View storage = {.txn = txn, .ns = task->ns, .area = (AreaId)area, .hash_key = has_key ? str_data(key) : NULL};
    *store = store_of(storage, serial);
    return OK;
}

static RESULT decode_entry(Arena *arena, const Json *document, const void **out)
{
    SecretId *entry = ARENA_NEW(arena, SecretId);
    ENSURE_ALLOCATED(entry);
    *entry = (SecretId){
        .hash = json_get_str(document, "hash"),
        .accessor = json_get_str(document, "accessor"),
        .metadata = json_get(document, "metadata"),
        .cidr_list = json_get_strings(arena, document, "cidr_list"),
        .token_bound_cidrs = json_get_strings(arena, document, "token_bound_cidrs"),
        .created = json_get_int(document, "created"),
        .updated = json_get_int(document, "updated"),
        .expires = json_get_int(document, "expires"),
        .ttl = json_get_int(document, "ttl"),
        .uses_left = json_get_int(document, "uses_left"),
    };
    ENSURE(entry->uses_left >= 0, ERR_INTERNAL, "a stored secret ID is malformed");
    *out = entry;
    return OK;
}

static const RecordType ENTRY_RECORD = {.decode = decode_entry, .flat = true};

static RESULT put_entry(const SecretIdStore *store, const SecretId *entry)
{
    Json *document = json_new_object(txn_arena(store->by_hash.txn));
    json_set_str(document, "hash", entry->hash);
    json_set_str(document, "accessor", entry->accessor);
    json_set(document, "metadata", entry->metadata);
    json_set_strings(document, "cidr_list", entry->cidr_list);
    json_set_strings(document, "token_bound_cidrs", entry->token_bound_cidrs);
    json_set_int(document, "created", entry->created);
    json_set_int(document, "updated", entry->updated);
    json_set_int(document, "expires", entry->expires);
    json_set_int(document, "ttl", entry->ttl);
    json_set_int(document, "uses_left", entry->uses_left);
    return view_put(store->by_hash, &ENTRY_RECORD, entry->hash, document);
}

static RESULT remove_entry(const SecretIdStore *store, const SecretId *entry)
{
    GUARD(view_delete(store->by_hash, &ENTRY_RECORD, entry->hash));
    GUARD(view_delete(store->by_accessor, &FLAT_JSON_RECORD, entry->accessor));
    const Task expiry = task_on(store, &SECRET_ID_EXPIRY_TASK, entry->expires, entry->hash);
    return entry->expires != 0 ? task_queue_remove(store->by_hash.txn, &expiry) : OK;
}

static bool is_expired(const SecretIdStore *store, const SecretId *entry)
{
    return entry->expires != 0 && entry->expires <= txn_now(store->by_hash.txn);
}

static RESULT get_current(const SecretIdStore *store, Str hash, const SecretId **out)
{
    GUARD(VIEW_GET(store->by_hash, &ENTRY_RECORD, hash, out));
    if (*out != NULL && is_expired(store, *out))
        *out = NULL;
    return OK;
}

static RESULT remove_if_expired(const SecretIdStore *store, Str hash)
{
    const SecretId *entry;
    GUARD(VIEW_GET(store->by_hash, &ENTRY_RECORD, hash, &entry));
    return entry != NULL && is_expired(store, entry) ? remove_entry(store, entry) : OK;
}

static RESULT hash_of(Arena *arena, const AppRole *role, Str secret, Str *out)
{
    uint8_t digest[SHA256_SIZE];
    GUARD(hmac_sha256(role->hash_key, secret, digest));
    *out = hex_encode(arena, str_bytes(digest, sizeof(digest)));
    return OK;
}

Result secret_id_find(View storage, const AppRole *role, Str secret, const SecretId **out)
{
    const SecretIdStore store = store_of(storage, role->serial);
    Str hash;
    GUARD(hash_of(txn_arena(storage.txn), role, secret, &hash));
    return get_current(&store, hash, out);
}

Result secret_id_by_accessor(View storage, const AppRole *role, Str accessor, const SecretId **out)
{
    const SecretIdStore store = store_of(storage, role->serial);
    const Json *pointer;
    GUARD(VIEW_GET(store.by_accessor, &FLAT_JSON_RECORD, accessor, &pointer));
    return get_current(&store, json_get_str(pointer, "hash"), out);
}

Result secret_id_accessors(const Request *request, const AppRole *role, StrList *out)
{
    StrList all;
    GUARD(view_list(store_of(request->storage, role->serial).by_accessor, STR_EMPTY, &all));
    const size_t size = request_page_size(request);
    *out = (StrList){0};
    for (size_t at = strlist_first_after(all, field_str(request, "after")); at < all.count && out->count < size; at++) {
        const SecretId *entry;
        GUARD(secret_id_by_accessor(request->storage, role, all.items[at], &entry));
        if (entry != NULL && request_shows(request, entry->accessor))
            strlist_add(request->arena, out, entry->accessor);
    }
    return OK;
}

Result secret_id_add(View storage, const AppRole *role, Str secret, SecretId *entry)
{
    Arena *arena = txn_arena(storage.txn);
    const SecretIdStore store = store_of(storage, role->serial);
    const SecretId *holder;
    GUARD(hash_of(arena, role, secret, &entry->hash));
    GUARD(remove_if_expired(&store, entry->hash));
    GUARD(get_current(&store, entry->hash, &holder));
    ENSURE_WRAPPED(holder == NULL, ERR_INVALID, "failed to store secret_id: SecretID is already registered");

    GUARD(random_uuid(arena, &entry->accessor));
    return secret_id_insert(storage, role->serial, entry);
}

View secret_ids_view(View storage, Str serial)
{
    return store_of(storage, serial).by_hash;
}

Result secret_id_load(View storage, Str serial, Str hash, const SecretId **out)
{
    return VIEW_GET(secret_ids_view(storage, serial), &ENTRY_RECORD, hash, out);
}

Result secret_id_delete(View storage, Str serial, const SecretId *entry)
{
    const SecretIdStore store = store_of(storage, serial);
    return remove_entry(&store, entry);
}

Result secret_id_insert(View storage, Str serial, const SecretId *entry)
{
    const SecretIdStore store = store_of(storage, serial);
    Json *pointer = json_new_object(txn_arena(storage.txn));
    json_set_str(pointer, "hash", entry->hash);
    GUARD(view_put(store.by_accessor, &FLAT_JSON_RECORD, entry->accessor, pointer));
    GUARD(put_entry(&store, entry));
    const Task expiry = task_on(&store, &SECRET_ID_EXPIRY_TASK, entry->expires, entry->hash);
    return entry->expires != 0 ? task_queue_add(storage.txn, &expiry) : OK;
}

Result secret_id_spend(View storage, const AppRole *role, const SecretId *entry)
{
    if (entry->uses_left == 0)
        return OK;
    const SecretIdStore store = store_of(storage, role->serial);
    SecretId spent = *entry;
    spent.updated = txn_now(storage.txn);
    return --spent.uses_left > 0 ? put_entry(&store, &spent) : remove_entry(&store, entry);
}

Result secret_ids_tidy(View storage, const AppRole *role)
{
    const SecretIdStore store = store_of(storage, role->serial);
    /* The same task every time, so that requests do not pile up. */
    const Task first = task_on(&store, &SECRET_ID_TIDY_TASK, 1, STR_EMPTY);
    return task_queue_add(storage.txn, &first);
}

Result secret_ids_schedule_sweep(View storage, const AppRole *role)
{
    const SecretIdStore store = store_of(storage, role->serial);
    const Task sweep = task_on(&store, &SECRET_ID_SWEEP_TASK, txn_now(storage.txn), STR_EMPTY);
    return task_queue_add(storage.txn, &sweep);
}

static RESULT expire(Txn *txn, const Task *task, bool *again)
{
    *again = false;
    SecretIdStore store;
    Str hash;
    GUARD(read_subject(txn, task, &store, &hash));
    return remove_if_expired(&store, hash);
}

static RESULT tidy(Txn *txn, const Task *task, UNUSED bool *again)
{
    SecretIdStore store;
    Str cursor;
    StrList hashes;
    GUARD(read_subject(txn, task, &store, &cursor));
    GUARD(view_list_next(store.by_hash, STR_EMPTY, &cursor, SECRET_IDS_PER_STEP, &hashes));
    STRLIST_EACH (hash, hashes)
        GUARD(remove_if_expired(&store, *hash));
    const Task next = task_on(&store, &SECRET_ID_TIDY_TASK, txn_now(txn), cursor);
    return cursor.len > 0 ? task_queue_add(txn, &next) : OK;
}

static RESULT sweep(Txn *txn, const Task *task, bool *again)
{
    SecretIdStore store;
    Str no_hash;
    StrList hashes;
    GUARD(read_subject(txn, task, &store, &no_hash));
    GUARD(view_list_some(store.by_hash, STR_EMPTY, SECRET_IDS_PER_STEP, &hashes));
    STRLIST_EACH (hash, hashes) {
        const SecretId *entry;
        GUARD(VIEW_GET(store.by_hash, &ENTRY_RECORD, *hash, &entry));
        if (entry != NULL)
            GUARD(remove_entry(&store, entry));
    }
    *again = hashes.count == SECRET_IDS_PER_STEP;
    return OK;
}

const TaskKind SECRET_ID_EXPIRY_TASK = {.name = "secret-id-expiry", .run = expire};
const TaskKind SECRET_ID_SWEEP_TASK = {.name = "secret-id-sweep", .run = sweep};
const TaskKind SECRET_ID_TIDY_TASK = {.name = "secret-id-tidy", .run = tidy};
