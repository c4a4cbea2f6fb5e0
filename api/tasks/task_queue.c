#include "api/tasks/task_queue.h"

#include "api/records/areas.h"
#include "api/records/record.h"
#include "api/records/task_key.h"
#include "api/records/txn_internal.h"
#include "api/tenancy/namespace_lookup.h"
#include "base/encoding.h"
#include "base/log.h"
#include "base/reader.h"
#include "storage/keyspace.h"

#define PROBE_SIZE 4096
#define LOG_PAUSE MINUTE

typedef struct {
    Str key;
    Str back_key;
    Str queue;
} TaskRows;

static Str task_queue_of(Arena *arena, Str sealable)
{
    return sealable.len > 0 ? str_concat(arena, STR(KEYSPACE_NAMESPACE_TASK_QUEUE), sealable) : STR_EMPTY;
}

static Str key_prefix(Str queue)
{
    return queue.len > 0 ? queue : STR(KEYSPACE_TASK_QUEUE);
}

Str task_key(Arena *arena, Str queue, NamespaceId ns, Str suffix)
{
    return str_concat(arena, str_concat(arena, key_prefix(queue), suffix), str_bytes(ns.bytes, sizeof ns.bytes));
}

static TaskRows rows_with_suffix(Arena *arena, Str queue, NamespaceId ns, Str suffix)
{
    const RecordKey area = record_area_key(ns, AREA_TASK_QUEUE);
    return (TaskRows){task_key(arena, queue, ns, suffix),
                      str_concat(arena, str_bytes(area.bytes, AREA_PREFIX_SIZE), suffix), queue};
}

static Str plaintext_of(Arena *arena, const Task *task)
{
    return str_concat(arena, str_concat(arena, task->kind, STR(" ")), task->subject);
}

static TaskRows rows_of(Arena *arena, const Task *task)
{
    uint8_t hash[NAME_HASH_SIZE];
    name_hash(task->ns->hash_key, plaintext_of(arena, task), hash);
    Buf suffix = buf_new(arena);
    buf_add_big_endian(&suffix, task->due > 0 ? (uint64_t)task->due : 0, sizeof(Time));
    buf_add(&suffix, str_bytes(hash, sizeof hash));
    const Namespace *sealable = task->ns->sealable;
    return rows_with_suffix(arena,
                            task_queue_of(arena, sealable != NULL ? namespace_id_bytes(&sealable->id) : STR_EMPTY),
                            task->ns->id, buf_str(&suffix));
}

static RESULT delete_rows(Txn *txn, TaskRows rows)
{
    GUARD(store_delete(txn->store, rows.key));
    return store_delete(txn->store, rows.back_key);
}

Result task_queue_add(Txn *txn, const Task *task)
{
    ENSURE(!str_has_byte(task->kind, ' '), ERR_INTERNAL, "a task's kind has a space in its name");
    const TaskRows rows = rows_of(txn->arena, task);
    Barrier *barrier = NULL;
    GUARD(txn_barrier(txn, task->ns, &barrier));
    Str value;
    GUARD(store_fail(txn->store, barrier_encrypt(barrier, txn->store, txn->arena, task->ns->id.bytes, rows.key,
                                                 plaintext_of(txn->arena, task), &value)));
    GUARD(store_put(txn->store, rows.key, value));
    return store_put(txn->store, rows.back_key, rows.queue);
}

Result task_queue_remove(Txn *txn, const Task *task)
{
    return delete_rows(txn, rows_of(txn->arena, task));
}

/* In a transaction of its own, since a record that cannot be read fails the transaction that tried. */
static RESULT probe_namespace(const Txn *txn, NamespaceId id)
{
    SCOPED(arena_free) Arena *arena = arena_new(PROBE_SIZE);
    ENSURE_ALLOCATED(arena);
    Txn *probe = NULL;
    const Namespace *ns = NULL;
    GUARD(txn_begin(txn->database, arena, STORE_MAY_BLOCK, &probe));
    const Result found = namespace_by_id(probe, id, &ns);
    return found.kind == ERR_INTERNAL ? found : OK;
}

/* Leaves the task's `ns` NULL if its namespace is gone, or if it `must_wait` until the namespace has moved between
 * cells. */
static RESULT read_task(Txn *txn, Str queue, Row row, Task *out, bool *must_wait)
{
    Str rest = str_from(row.key, key_prefix(queue).len);
    Str suffix;
    NamespaceId id;
    ENSURE(read_bytes(&rest, TASK_SUFFIX_SIZE, &suffix) && rest.len == sizeof id.bytes, ERR_INTERNAL,
           "its key is damaged");
    memcpy(id.bytes, rest.ptr, rest.len);
    GUARD(error_context(probe_namespace(txn, id), "its namespace"));
    NamespaceLocation location;
    GUARD(namespace_locate(txn, id, &location));
    *must_wait = location.is_in_transit || (location.here != NULL && location.here->stage == NAMESPACE_PAUSED);
    out->ns = *must_wait ? NULL : location.here;
    if (*must_wait)
        return OK;
    if (out->ns == NULL)
        return delete_rows(txn, rows_with_suffix(txn->arena, queue, id, suffix));

    Barrier *barrier = NULL;
    GUARD(txn_barrier(txn, out->ns, &barrier));
    Str plaintext;
    uint64_t due = 0;
    GUARD(barrier_decrypt(barrier, txn->store, txn->arena, id.bytes, row, &plaintext));
    ENSURE(read_big_endian(&suffix, sizeof due, &due) && str_cut(plaintext, ' ', &out->kind, &out->subject),
           ERR_INTERNAL, "its value is damaged");
    out->due = (Time)due;
    return OK;
}

/* Rate-limited, since the task queue is read several times a second. */
static void log_unreadable_task(Arena *arena, Str key)
{
    static _Atomic Duration quiet_until;
    const Duration now = clock_monotonic();
    if (now < quiet_until)
        return;
    quiet_until = now + LOG_PAUSE;
    log_error("background", "passing over the task with the key %.*s: %s", STR_ARG(hex_encode(arena, key)),
              error_message());
}

/* A task that cannot be read is skipped with `must_wait` set. It stays in the queue, since it may become readable. */
static RESULT read_or_skip(Txn *txn, Str queue, Row row, Task *out, bool *must_wait)
{
    const Result result = read_task(txn, queue, row, out, must_wait);
    if (result.kind != ERR_INTERNAL)
        return result;
    GUARD(txn_status(txn));
    log_unreadable_task(txn->arena, row.key);
    *out = (Task){0};
    *must_wait = true;
    return OK;
}

Result task_queue_due(Txn *txn, Str sealable, size_t limit, Task **tasks, size_t *count)
{
    const Str queue = task_queue_of(txn->arena, sealable);
    Buf end = buf_new(txn->arena);
    buf_add(&end, key_prefix(queue));
    buf_add_big_endian(&end, (uint64_t)txn->now + 1, sizeof(Time));
    KeyRange range = {key_prefix(queue), buf_str(&end)};

    *count = 0;
    *tasks = ARENA_ARRAY(txn->arena, Task, limit);
    ENSURE_ALLOCATED(*tasks);
    /* Tasks that must wait take up none of the limit, or they would hold up all that come after them. */
    for (size_t wanted = limit; wanted > 0;) {
        Rows rows;
        GUARD(store_scan(txn->store, range, limit, &rows));
        for (size_t i = 0; i < rows.count && wanted > 0; i++) {
            bool must_wait = false;
            GUARD(read_or_skip(txn, queue, rows.items[i], &(*tasks)[*count], &must_wait));
            *count += (*tasks)[*count].ns != NULL;
            wanted -= !must_wait;
        }
        if (rows.count < limit)
            break;
        range.from = str_concat(txn->arena, rows.items[limit - 1].key, STR("\0"));
    }
    return OK;
}

void task_queue_scan_position(const Task *task, Str *folder, Str *cursor)
{
    *folder = str_slice(task->subject, 0, str_find_last_byte(task->subject, '/') + 1);
    *cursor = str_from(task->subject, folder->len);
}

Result task_queue_continue_scan(Txn *txn, const Task *task, Str cursor, bool has_skipped_some)
{
    const Duration interval = MINUTE / 2; /* rounding makes all steps of a scan schedule the same next scan */
    Str folder;
    task_queue_scan_position(task, &folder, &(Str){0});
    if (has_skipped_some)
        GUARD(task_queue_add(txn, &(Task){(txn_now(txn) / interval + 2) * interval, task->ns, task->kind, folder}));
    const Task next = {txn_now(txn), task->ns, task->kind, str_concat(txn_arena(txn), folder, cursor)};
    return cursor.len > 0 ? task_queue_add(txn, &next) : OK;
}
