#include "engines/transit/keys/use_counts.h"

#include "base/json/numbers.h"
#include "base/json/time.h"
#include "base/log.h"
#include "base/strmap.h"

#define MAX_PLACES 32768
#define FLUSH_INTERVAL (10 * SECOND)
#define PLACES_IN_A_COMMIT 250

static const char *const KIND_NAMES[KEY_USE_KINDS] = {"encrypt", "decrypt", "sign", "verify", "hmac"};

typedef struct {
    int64_t uses[KEY_USE_KINDS];
    Time last_used;
} Counts;

/* Counts by place, which is "NAMESPACE/ACCESSOR/KEY ID/VERSION". */
typedef struct {
    Arena *arena; /* NULL while it is empty */
    StrMap places;
    Duration begun;
    int64_t id; /* random; a stored record names the last sheet that was added to it */
} Sheet;

static struct {
    pthread_mutex_t mutex;
    Sheet open;
    Sheet closed;        /* being stored, or stored: kept for readers whose transaction began before that */
    size_t stored_slots; /* how much of the closed sheet is in storage */
    Duration last_failure;
} tally = {.mutex = PTHREAD_MUTEX_INITIALIZER};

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

static Str place_of(const KeyUse *use)
{
    const Request *request = use->request;
    const Str parts[] = {namespace_id_format(request->arena, request->ns->id), request->mount->accessor, use->key->id};
    Buf place = buf_new(request->arena);
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        buf_add(&place, parts[i]);
        buf_add_byte(&place, '/');
    }
    buf_add_int(&place, use->version->number);
    return buf_str(&place);
}

/* NULL if there is no room. */
static Counts *new_place(Sheet *sheet, Str place)
{
    if (sheet->arena == NULL && !failed(random_bytes(&sheet->id, sizeof sheet->id))) {
        sheet->arena = arena_new(0);
        sheet->begun = clock_monotonic();
    }
    if (sheet->arena == NULL || sheet->places.count == MAX_PLACES)
        return NULL;
    Counts *counts = ARENA_NEW(sheet->arena, Counts);
    if (counts == NULL || failed(strmap_put(sheet->arena, &sheet->places, str_copy(sheet->arena, place), counts)))
        return NULL;
    if (sheet->places.count == MAX_PLACES)
        log_warn("transit", "the table of key uses is full: until it is stored, further keys are not counted");
    return counts;
}

static void add_to_place(Str place, const Counts *more)
{
    HOLD_MUTEX(&tally.mutex);
    Counts *counts = strmap_get(&tally.open.places, place);
    if (counts == NULL)
        counts = new_place(&tally.open, place);
    if (counts != NULL)
        add_counts(counts, more);
}

typedef struct {
    Str place;
    Counts counts;
} Use;

static void add_use(void *context)
{
    const Use *use = context;
    add_to_place(use->place, &use->counts);
}

Result use_counts_add(const KeyUse *use, KeyUseKind kind)
{
    Use *counted = ARENA_NEW(use->request->arena, Use);
    ENSURE_ALLOCATED(counted);
    counted->place = place_of(use);
    counted->counts.uses[kind] = 1;
    counted->counts.last_used = use->request->now;
    if (!txn_is_exposed(use->request->txn))
        return txn_count_after_commit(use->request->txn, add_use, counted);
    GUARD(arena_check(use->request->arena));
    add_use(counted);
    return OK;
}

static void add_unstored(Str place, const Json *stored, Counts *sum)
{
    HOLD_MUTEX(&tally.mutex);
    add_counts(sum, strmap_get(&tally.open.places, place));
    if (json_get_int(stored, "sheet") != tally.closed.id)
        add_counts(sum, strmap_get(&tally.closed.places, place));
}

Result use_counts_describe(const KeyUse *use, Json *out)
{
    Arena *arena = use->request->arena;
    const Json *stored = NULL;
    GUARD(VIEW_GET(use->request->storage, &FLAT_JSON_RECORD,
                   key_counts_record(arena, use->key->id, use->version->number), &stored));
    Counts sum = counts_from_json(stored);
    add_unstored(place_of(use), stored, &sum);
    json_set(out, "operations", uses_to_json(arena, &sum));
    json_set_time_or_null(arena, out, "last_used", sum.last_used);
    return OK;
}

static bool has_closed_work(void)
{
    return tally.stored_slots < tally.closed.places.capacity;
}

bool use_counts_is_due(void)
{
    HOLD_MUTEX(&tally.mutex);
    if (has_closed_work())
        return clock_monotonic() - tally.last_failure >= FLUSH_INTERVAL;
    return tally.open.places.count >= MAX_PLACES / 4 ||
           (tally.open.arena != NULL && clock_monotonic() - tally.open.begun >= FLUSH_INTERVAL);
}

/* The counts of what has been deleted or sealed meanwhile are dropped. */
static RESULT store_place(Txn *txn, Str place, const Counts *more, int64_t sheet_id)
{
    Str ns_text;
    Str accessor;
    Str key_id;
    NamespaceId ns_id;
    int64_t number = 0;
    if (!str_next(&place, '/', &ns_text) || !str_next(&place, '/', &accessor) || !str_next(&place, '/', &key_id) ||
        !str_to_int(place, &number) || !namespace_id_parse(ns_text, &ns_id))
        return OK;
    const Namespace *ns = NULL;
    const Mount *mount = NULL;
    bool exists = false;
    GUARD(txn_host(txn)->namespace_by_id(txn, ns_id, &ns));
    if (ns != NULL && !namespace_is_sealed(ns))
        GUARD(txn_host(txn)->mount_by_accessor(txn, ns, accessor, &mount));
    if (mount == NULL)
        return OK;
    const View view = view_of_mount(txn, ns, mount);
    const Str name = key_counts_record(txn_arena(txn), key_id, number);
    const Json *stored = NULL;
    GUARD(key_version_exists(view, key_id, number, &exists));
    GUARD(VIEW_GET(view, &FLAT_JSON_RECORD, name, &stored));
    if (!exists || json_get_int(stored, "sheet") == sheet_id)
        return OK;
    Counts sum = counts_from_json(stored);
    add_counts(&sum, more);
    Json *document = counts_to_json(txn_arena(txn), &sum);
    json_set_int(document, "sheet", sheet_id);
    return view_put(view, &FLAT_JSON_RECORD, name, document);
}

static RESULT store_stretch(Txn *txn, void *context)
{
    size_t *end = context;
    const StrMap *places = &tally.closed.places;
    size_t done = 0;
    for (*end = tally.stored_slots; *end < places->capacity && done < PLACES_IN_A_COMMIT; ++*end) {
        const StrMapSlot *slot = &places->slots[*end];
        if (slot->value == NULL)
            continue;
        GUARD(store_place(txn, slot->key, slot->value, tally.closed.id));
        done++;
    }
    return OK;
}

/* Only the calling thread changes the closed sheet, so it may read that without the lock. */
static RESULT store_closed_sheet(const Database *database)
{
    while (has_closed_work()) {
        SCOPED(arena_free) Arena *arena = arena_new(0);
        size_t end = 0;
        const Result result = arena != NULL ? txn_run(database, arena, store_stretch, &end) : OUT_OF_MEMORY;
        if (failed(result)) {
            tally.last_failure = clock_monotonic();
            return result;
        }
        tally.stored_slots = end;
    }
    return OK;
}

static void close_sheet(void)
{
    SCOPED(arena_free) UNUSED Arena *old = tally.closed.arena;
    HOLD_MUTEX(&tally.mutex);
    tally.closed = tally.open;
    tally.open = (Sheet){0};
    tally.stored_slots = 0;
}

Result use_counts_flush(const Database *database)
{
    GUARD(store_closed_sheet(database));
    close_sheet();
    return store_closed_sheet(database);
}

const Json *use_counts_drain(Arena *arena)
{
    for (const StrMap *left = &tally.closed.places; has_closed_work(); tally.stored_slots++) {
        const StrMapSlot *slot = &left->slots[tally.stored_slots];
        if (slot->value != NULL)
            add_to_place(slot->key, slot->value);
    }
    close_sheet();
    Json *drained = json_new_object(arena);
    for (size_t i = 0; i < tally.closed.places.capacity; i++) {
        const StrMapSlot *slot = &tally.closed.places.slots[i];
        if (slot->value != NULL)
            json_append(drained, str_copy(arena, slot->key), counts_to_json(arena, slot->value));
    }
    SCOPED(arena_free) UNUSED Arena *old = tally.closed.arena;
    HOLD_MUTEX(&tally.mutex);
    tally.closed = (Sheet){0};
    return drained;
}

void use_counts_merge(const Json *drained)
{
    JSON_EACH_MEMBER (member, drained) {
        const Counts counts = counts_from_json(member->value);
        add_to_place(member->key, &counts);
    }
}
