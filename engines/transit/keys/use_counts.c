#include "engines/transit/keys/use_counts.h"

#include "api/tenancy/mount_lookup.h"
#include "api/tenancy/namespace_lookup.h"
#include "base/json/numbers.h"
#include "base/json/time.h"
#include "base/log.h"
#include "base/strmap.h"

#define MAX_VERSIONS 32768
#define FLUSH_INTERVAL (10 * SECOND)
#define VERSIONS_IN_A_COMMIT 250

static const char *const KIND_NAMES[KEY_USE_KINDS] = {"encrypt", "decrypt", "sign", "verify", "hmac"};

typedef struct {
    int64_t uses[KEY_USE_KINDS];
    Time last_used;
} Counts;

/* Counts by version path, which is "NAMESPACE/ACCESSOR/KEY ID/VERSION". */
typedef struct {
    Arena *arena; /* NULL while it is empty */
    StrMap versions;
    Duration begun;
    int64_t id; /* random; a stored record's member `sheet` has the id of the last table that was added to it */
} CountTable;

static struct {
    pthread_mutex_t mutex;
    CountTable open;
    CountTable closed;   /* being stored, or stored: kept for readers whose transaction began before that */
    size_t stored_slots; /* how much of the closed table is in storage */
    Duration last_failure;
} tables = {.mutex = PTHREAD_MUTEX_INITIALIZER};

static void add_counts(Counts *sum, const Counts *more)
{
    if (more == NULL)
        return;
    for (size_t kind = 0; kind < KEY_USE_KINDS; kind++)
        sum->uses[kind] += sum->uses[kind] < JSON_MAX_COUNT ? more->uses[kind] : 0;
    if (more->last_used > sum->last_used)
        sum->last_used = more->last_used;
}

static Counts counts_from_json(const Json *document)
{
    Counts counts = {.last_used = json_get_int(document, "last_used")};
    for (size_t kind = 0; kind < KEY_USE_KINDS; kind++)
        counts.uses[kind] = json_get_count(document, KIND_NAMES[kind]);
    return counts;
}

static Json *uses_to_json(Arena *arena, const Counts *counts)
{
    Json *uses = json_new_object(arena);
    for (size_t kind = 0; kind < KEY_USE_KINDS; kind++)
        json_set_int(uses, KIND_NAMES[kind], counts->uses[kind]);
    return uses;
}

static Json *counts_to_json(Arena *arena, const Counts *counts)
{
    Json *document = uses_to_json(arena, counts);
    json_set_int(document, "last_used", counts->last_used);
    return document;
}

static Str version_path(const KeyUse *use)
{
    const Request *request = use->request;
    const Str key_builder[] = {namespace_id_format(request->arena, request->ns->id), request->mount->accessor,
                               use->key->id};
    Buf path = buf_new(request->arena);
    for (size_t i = 0; i < COUNT_OF(key_builder); i++) {
        buf_add(&path, key_builder[i]);
        buf_add_byte(&path, '/');
    }
    buf_add_int(&path, use->version->number);
    return buf_str(&path);
}

/* NULL if there is no room. */
static Counts *new_counts(CountTable *table, Str path)
{
    if (table->arena == NULL && !failed(random_bytes(&table->id, sizeof table->id))) {
        table->arena = arena_new(0);
        table->begun = clock_monotonic();
    }
    if (table->arena == NULL || table->versions.count == MAX_VERSIONS)
        return NULL;
    Counts *counts = ARENA_NEW(table->arena, Counts);
    if (counts == NULL || failed(strmap_put(table->arena, &table->versions, str_copy(table->arena, path), counts)))
        return NULL;
    if (table->versions.count == MAX_VERSIONS)
        log_warn("transit", "the table of key uses is full: until it is stored, further keys are not counted");
    return counts;
}

static void add_to_table(Str path, const Counts *more)
{
    HOLD_MUTEX(&tables.mutex);
    Counts *counts = strmap_get(&tables.open.versions, path);
    if (counts == NULL)
        counts = new_counts(&tables.open, path);
    if (counts != NULL)
        add_counts(counts, more);
}

typedef struct {
    Str path;
    Counts counts;
} Use;

static void add_use(void *context)
{
    const Use *use = context;
    add_to_table(use->path, &use->counts);
}

Result use_counts_add(const KeyUse *use, KeyUseKind kind)
{
    Use *counted = ARENA_NEW(use->request->arena, Use);
    ENSURE_ALLOCATED(counted);
    counted->path = version_path(use);
    counted->counts.uses[kind] = 1;
    counted->counts.last_used = use->request->now;
    if (!txn_is_exposed(use->request->txn))
        return txn_count_after_commit(use->request->txn, add_use, counted);
    GUARD(arena_check(use->request->arena));
    add_use(counted);
    return OK;
}

static void add_unstored(Str path, const Json *stored, Counts *sum)
{
    HOLD_MUTEX(&tables.mutex);
    add_counts(sum, strmap_get(&tables.open.versions, path));
    if (json_get_int(stored, "sheet") != tables.closed.id)
        add_counts(sum, strmap_get(&tables.closed.versions, path));
}

Result use_counts_describe(const KeyUse *use, Json *out)
{
    Arena *arena = use->request->arena;
    const Json *stored = NULL;
    GUARD(VIEW_GET(use->request->storage, &FLAT_JSON_RECORD,
                   key_counts_record(arena, use->key->id, use->version->number), &stored));
    Counts sum = counts_from_json(stored);
    add_unstored(version_path(use), stored, &sum);
    json_set(out, "operations", uses_to_json(arena, &sum));
    json_set_time_or_null(arena, out, "last_used", sum.last_used);
    return OK;
}

static bool has_closed_work(void)
{
    return tables.stored_slots < tables.closed.versions.capacity;
}

bool use_counts_is_due(void)
{
    HOLD_MUTEX(&tables.mutex);
    if (has_closed_work())
        return clock_monotonic() - tables.last_failure >= FLUSH_INTERVAL;
    return tables.open.versions.count >= MAX_VERSIONS / 4 ||
           (tables.open.arena != NULL && clock_monotonic() - tables.open.begun >= FLUSH_INTERVAL);
}

/* Counts are dropped if their key, mount or namespace has been deleted or sealed in the meantime. */
static RESULT store_counts(Txn *txn, Str path, const Counts *more, int64_t table_id)
{
    Str ns_text;
    Str accessor;
    Str key_id;
    NamespaceId ns_id;
    int64_t number = 0;
    if (!str_next(&path, '/', &ns_text) || !str_next(&path, '/', &accessor) || !str_next(&path, '/', &key_id) ||
        !str_to_int(path, &number) || !namespace_id_parse(ns_text, &ns_id))
        return OK;
    const Namespace *ns = NULL;
    const Mount *mount = NULL;
    bool exists = false;
    GUARD(namespace_by_id(txn, ns_id, &ns));
    if (ns != NULL && !namespace_is_sealed(ns))
        GUARD(mount_by_accessor(txn, ns, accessor, &mount));
    if (mount == NULL)
        return OK;
    const View view = view_of_mount(txn, ns, mount);
    const Str name = key_counts_record(txn_arena(txn), key_id, number);
    const Json *stored = NULL;
    GUARD(key_version_exists(view, key_id, number, &exists));
    GUARD(VIEW_GET(view, &FLAT_JSON_RECORD, name, &stored));
    if (!exists || json_get_int(stored, "sheet") == table_id)
        return OK;
    Counts sum = counts_from_json(stored);
    add_counts(&sum, more);
    Json *document = counts_to_json(txn_arena(txn), &sum);
    json_set_int(document, "sheet", table_id);
    return view_put(view, &FLAT_JSON_RECORD, name, document);
}

static RESULT store_batch(Txn *txn, void *context)
{
    size_t *end = context;
    const StrMap *versions = &tables.closed.versions;
    size_t done = 0;
    for (*end = tables.stored_slots; *end < versions->capacity && done < VERSIONS_IN_A_COMMIT; ++*end) {
        const StrMapSlot *slot = &versions->slots[*end];
        if (slot->value == NULL)
            continue;
        GUARD(store_counts(txn, slot->key, slot->value, tables.closed.id));
        done++;
    }
    return OK;
}

/* Only the calling thread changes the closed table, so it may read that without the lock. */
static RESULT store_closed_table(const Database *database)
{
    while (has_closed_work()) {
        SCOPED(arena_free) Arena *arena = arena_new(0);
        size_t end = 0;
        const Result result = arena != NULL ? txn_run(database, arena, store_batch, &end) : OUT_OF_MEMORY;
        if (failed(result)) {
            tables.last_failure = clock_monotonic();
            return result;
        }
        tables.stored_slots = end;
    }
    return OK;
}

static void close_table(void)
{
    SCOPED(arena_free) UNUSED Arena *old = tables.closed.arena;
    HOLD_MUTEX(&tables.mutex);
    tables.closed = tables.open;
    tables.open = (CountTable){0};
    tables.stored_slots = 0;
}

Result use_counts_flush(const Database *database)
{
    GUARD(store_closed_table(database));
    close_table();
    return store_closed_table(database);
}

const Json *use_counts_drain(Arena *arena)
{
    for (const StrMap *left = &tables.closed.versions; has_closed_work(); tables.stored_slots++) {
        const StrMapSlot *slot = &left->slots[tables.stored_slots];
        if (slot->value != NULL)
            add_to_table(slot->key, slot->value);
    }
    close_table();
    Json *drained = json_new_object(arena);
    for (size_t i = 0; i < tables.closed.versions.capacity; i++) {
        const StrMapSlot *slot = &tables.closed.versions.slots[i];
        if (slot->value != NULL)
            json_append(drained, str_copy(arena, slot->key), counts_to_json(arena, slot->value));
    }
    SCOPED(arena_free) UNUSED Arena *old = tables.closed.arena;
    HOLD_MUTEX(&tables.mutex);
    tables.closed = (CountTable){0};
    return drained;
}

void use_counts_merge(const Json *drained)
{
    JSON_EACH_MEMBER (member, drained) {
        const Counts counts = counts_from_json(member->value);
        add_to_table(member->key, &counts);
    }
}
