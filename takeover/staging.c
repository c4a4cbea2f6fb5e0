#include "takeover/staging.h"

#include <stdio.h>
#include <stdlib.h>

#include "api/records/record.h"
#include "base/strmap.h"
#include "storage/keyspace.h"
#include "storage/skiplist.h"

#define MOST_LOADED_ROWS 512
#define CLEARED_AT_ONCE 5000
#define MESSAGE_SIZE 512
#define BLOCK_SIZE ((size_t)1 << 20)

typedef struct {
    Str value;
    bool is_present;
    bool is_changed;
} StagedRow;

/* A commit to the target that may be under way on a thread of its own. */
typedef struct {
    Engine *target;
    Position position;
    Arena *arena; /* holds the two below; NULL if there is no such commit */
    SkipList rows;
    Rows changes;
    pthread_t thread;
    Result outcome;
    char message[MESSAGE_SIZE];
} Flush;

struct Staging {
    Engine engine;
    Position position;
    Engine *target;
    Position target_position;
    bool (*keeps)(void *context, Str key);
    void *keeps_context;
    Result failure;
    char failure_message[MESSAGE_SIZE];
    Flush flush;

    /* Until the next flush. */
    Arena *arena;
    SkipList rows; /* each node's value is a StagedRow */
    StrMap loaded; /* by their keys' prefix, the namespaces of which `rows` has every row */
};

static RESULT from_target(Staging *staging, Result result)
{
    if (failed(result) && !failed(staging->failure)) {
        staging->failure = result;
        (void)snprintf(staging->failure_message, sizeof staging->failure_message, "%s", error_message());
    }
    return result;
}

Result staging_status(const Staging *staging)
{
    return failed(staging->failure) ? FAIL(staging->failure.kind, "%s", staging->failure_message) : OK;
}

static RESULT await_flush(Staging *staging)
{
    Flush *flush = &staging->flush;
    if (flush->arena != NULL) {
        pthread_join(flush->thread, NULL);
        arena_free(TAKE(flush->arena));
        flush->rows = (SkipList){0};
        if (failed(flush->outcome))
            return from_target(staging, FAIL(flush->outcome.kind, "%s", flush->message));
    }
    return staging_status(staging);
}

static RESULT scan_target(Staging *staging, Arena *arena, KeyRange range, size_t limit, Rows *out)
{
    GUARD(await_flush(staging));
    Position unused = 0;
    return from_target(staging, staging->target->scan(staging->target, arena, range, limit, out, &unused));
}

static bool is_loaded(const Staging *staging, Str key)
{
    return key.len >= NAMESPACE_PREFIX_SIZE &&
           strmap_get(&staging->loaded, str_slice(key, 0, NAMESPACE_PREFIX_SIZE)) != NULL;
}

static RESULT stage(Staging *staging, Row row, bool is_changed)
{
    Arena *arena = staging->arena;
    SkipNode *node = skip_find(&staging->rows, row.key);
    if (node != NULL && !is_changed)
        return OK;
    StagedRow *staged = ARENA_NEW(arena, StagedRow);
    ENSURE_ALLOCATED(staged);
    *staged = (StagedRow){str_copy(arena, row.value), row.present, is_changed};
    if (node == NULL) {
        const size_t height = skip_height(row.key);
        node = arena_alloc(arena, 1, skip_node_size(height));
        ENSURE_ALLOCATED(node);
        *node = (SkipNode){.key = str_copy(arena, row.key), .height = height};
        GUARD(arena_check(arena));
        skip_insert(&staging->rows, node);
    }
    node->value = staged;
    return arena_check(arena);
}

static RESULT get_row(Engine *engine, Arena *arena, Str key, Row *out, Position *at)
{
    Staging *staging = (Staging *)engine;
    *at = staging->position;
    const SkipNode *node = skip_find(&staging->rows, key);
    if (node == NULL)
        node = skip_find(&staging->flush.rows, key);
    Position unused = 0;
    if (str_is(key, KEYSPACE_FORMAT))
        *out = (Row){key, STR(STORAGE_FORMAT_TAKEN_OVER), true};
    else if (node != NULL)
        *out = (Row){key, str_copy(arena, ((const StagedRow *)node->value)->value),
                     ((const StagedRow *)node->value)->is_present};
    else if (is_loaded(staging, key))
        *out = (Row){key, STR_EMPTY, false};
    else
        GUARD(from_target(staging, staging->target->get(staging->target, arena, key, out, &unused)));
    return arena_check(arena);
}

/* Appends the stored rows of the range as the staged ones leave them, until `out` has `total`. */
static RESULT merge(const Staging *staging, Arena *arena, KeyRange range, Rows stored, size_t total, Rows *out)
{
    const SkipNode *node = skip_seek(&staging->rows, range.from);
    for (size_t i = 0; out->count < total;) {
        const bool has_node = node != NULL && str_compare(node->key, range.to) < 0;
        if (!has_node && i == stored.count)
            break;
        int order = has_node ? 1 : -1;
        if (has_node && i < stored.count)
            order = str_compare(stored.items[i].key, node->key);
        if (order < 0) {
            GUARD(rows_add(arena, out, stored.items[i++]));
            continue;
        }
        const StagedRow *staged = node->value;
        if (staged->is_present)
            GUARD(rows_add_copy(arena, out, node->key, staged->value));
        i += order == 0;
        node = node->next[0];
    }
    return OK;
}

static RESULT scan_rows(Engine *engine, Arena *arena, KeyRange range, size_t limit, Rows *out, Position *at)
{
    Staging *staging = (Staging *)engine;
    *at = staging->position;
    const size_t total = limit < SIZE_MAX - out->count ? out->count + limit : SIZE_MAX;
    if (is_loaded(staging, range.from) && str_starts(range.to, str_slice(range.from, 0, NAMESPACE_PREFIX_SIZE)))
        return merge(staging, arena, range, (Rows){0}, total, out);
    for (; out->count < total && str_compare(range.from, range.to) < 0; limit += limit < SIZE_MAX / 2 ? limit : 0) {
        Rows stored = {0};
        GUARD(scan_target(staging, arena, range, limit, &stored));
        KeyRange seen = range;
        if (stored.count > 0 && stored.count == limit)
            seen.to = str_concat(arena, stored.items[limit - 1].key, STR("\0"));
        GUARD(arena_check(arena));
        GUARD(merge(staging, arena, seen, stored, total, out));
        range.from = seen.to;
    }
    return OK;
}

static RESULT commit_rows(Engine *engine, const Row *changes, size_t count, Position position)
{
    Staging *staging = (Staging *)engine;
    for (size_t i = 0; i < count; i++) {
        if (!str_is(changes[i].key, KEYSPACE_FORMAT))
            GUARD(from_target(staging, stage(staging, changes[i], true)));
    }
    staging->position = position;
    return OK;
}

static void close_staging(Engine *engine)
{
    Staging *staging = (Staging *)engine;
    (void)failed(await_flush(staging)); /* whoever needs it stored has waited for it */
    staging->target->close(staging->target);
    arena_free(staging->arena);
    free(staging);
}

Engine *staging_engine(Staging *staging)
{
    return &staging->engine;
}

static RESULT forget_rows(Staging *staging)
{
    Arena *fresh = arena_new(BLOCK_SIZE);
    ENSURE_ALLOCATED(fresh);
    arena_free(staging->arena);
    staging->arena = fresh;
    staging->rows = (SkipList){0};
    staging->loaded = (StrMap){0};
    return OK;
}

static RESULT find_target_position(Staging *staging)
{
    GUARD(forget_rows(staging));
    Engine *target = staging->target;
    for (NewCommits commits = {.has_more = target->follow != NULL}; commits.has_more;) {
        SCOPED(arena_free) Arena *arena = arena_new(0);
        ENSURE_ALLOCATED(arena);
        commits = (NewCommits){0};
        GUARD(target->follow(target, arena, &commits));
    }
    Row row;
    return target->get(target, staging->arena, STR(KEYSPACE_FORMAT), &row, &staging->target_position);
}

Result staging_open(Engine *target, Staging **out)
{
    Staging *staging = calloc(1, sizeof *staging);
    if (staging == NULL) {
        target->close(target);
        return OUT_OF_MEMORY;
    }
    staging->target = target;
    staging->engine = (Engine){
        .type = target->type, .get = get_row, .scan = scan_rows, .commit = commit_rows, .close = close_staging};
    const Result found = find_target_position(staging);
    if (failed(found))
        close_staging(&staging->engine);
    else
        *out = staging;
    return found;
}

void staging_filter(Staging *staging, bool (*keeps)(void *context, Str key), void *context)
{
    staging->keeps = keeps;
    staging->keeps_context = context;
}

static Str prefix_of(Arena *arena, NamespaceId ns)
{
    const RecordKey key = record_area_key(ns, 0);
    return str_copy(arena, str_bytes(key.bytes, NAMESPACE_PREFIX_SIZE));
}

Result staging_assume_empty(Staging *staging, NamespaceId ns)
{
    return strmap_put(staging->arena, &staging->loaded, prefix_of(staging->arena, ns), staging);
}

Result staging_load(Staging *staging, NamespaceId ns)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    const Str prefix = prefix_of(arena, ns);
    const KeyRange range = key_range_of_prefix(arena, prefix);
    GUARD(arena_check(arena));
    if (is_loaded(staging, prefix))
        return OK;
    Rows stored = {0};
    GUARD(scan_target(staging, arena, range, MOST_LOADED_ROWS, &stored));
    if (stored.count == MOST_LOADED_ROWS)
        return OK;
    for (size_t i = 0; i < stored.count; i++)
        GUARD(stage(staging, stored.items[i], false));
    return staging_assume_empty(staging, ns);
}

Result staging_unload(Staging *staging)
{
    const SkipNode *node = staging->rows.first[0];
    SCOPED(arena_free) UNUSED Arena *before = TAKE(staging->arena);
    GUARD(from_target(staging, forget_rows(staging)));
    for (; node != NULL; node = node->next[0]) {
        const StagedRow *staged = node->value;
        if (staged->is_changed)
            GUARD(stage(staging, (Row){node->key, staged->value, staged->is_present}, true));
    }
    return OK;
}

size_t staging_size(const Staging *staging)
{
    return arena_size(staging->arena);
}

static void *commit_to_target(void *context)
{
    Flush *flush = context;
    flush->outcome = flush->target->commit(flush->target, flush->changes.items, flush->changes.count, flush->position);
    (void)snprintf(flush->message, sizeof flush->message, "%s", error_message());
    return NULL;
}

Result staging_begin_flush(Staging *staging, Str format)
{
    GUARD(await_flush(staging));
    if (format.len > 0)
        GUARD(stage(staging, (Row){STR(KEYSPACE_FORMAT), format, true}, true));
    Rows changes = {0};
    for (const SkipNode *node = staging->rows.first[0]; node != NULL; node = node->next[0]) {
        const StagedRow *staged = node->value;
        if (!staged->is_changed ||
            (staged->is_present && staging->keeps != NULL && !staging->keeps(staging->keeps_context, node->key)))
            continue;
        /* No server follows this store yet, so the commit log need not name the keys. */
        GUARD(
            rows_add(staging->arena, &changes, (Row){node->key, staged->value, staged->is_present, .is_quiet = true}));
    }
    if (changes.count > 0) {
        Flush *flush = &staging->flush;
        *flush = (Flush){staging->target, ++staging->target_position, .changes = changes};
        if (pthread_create(&flush->thread, NULL, commit_to_target, flush) != 0)
            return from_target(staging, FAIL(ERR_INTERNAL, "cannot start a thread"));
        flush->rows = staging->rows;
        flush->arena = TAKE(staging->arena);
    }
    return from_target(staging, forget_rows(staging));
}

Result staging_flush(Staging *staging, Str format)
{
    GUARD(staging_begin_flush(staging, format));
    return await_flush(staging);
}

Result staging_clear_target(Staging *staging, Str format)
{
    GUARD(forget_rows(staging));
    SCOPED(arena_free) Arena *cursors = arena_new(0);
    ENSURE_ALLOCATED(cursors);
    for (KeyRange range = {STR_EMPTY, STR("\xff")};;) {
        Rows stored = {0};
        GUARD(scan_target(staging, staging->arena, range, CLEARED_AT_ONCE, &stored));
        for (size_t i = 0; i < stored.count; i++)
            GUARD(stage(staging, (Row){stored.items[i].key, STR_EMPTY, false}, true));
        const bool is_last = stored.count < CLEARED_AT_ONCE;
        if (!is_last)
            range.from = str_copy(cursors, stored.items[stored.count - 1].key);
        GUARD(staging_flush(staging, format));
        if (is_last)
            return OK;
    }
}
