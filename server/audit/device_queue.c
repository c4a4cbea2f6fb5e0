#include "server/audit/device_queue.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "base/crypto/crypto.h"
#include "base/log.h"

#define MAX_QUEUED_BYTES ((size_t)64 << 20)
#define MAX_BATCH_BYTES ((size_t)256 << 10)
#define MAX_BATCH_SENDERS 256
#define ENTRIES_IN_A_DEADLINE 4 /* as many as a request with an inline login has */
/* Lets a sink that keeps its own deadline report the cause first. */
#define WATCHDOG_GRACE (100 * MILLISECOND)
#define STOP_GRACE SECOND

typedef struct QueuedEntries {
    struct QueuedEntries *next;
    DeliveryReport report;
    void *context;
    Duration deadline;
    size_t size;
    char lines[];
} QueuedEntries;

typedef struct {
    DeviceQueue *queue;
    pthread_t thread;
    QueuedEntries *batch; /* being written; the watchdog takes it if that runs past its deadline */
} Writer;

struct DeviceQueue {
    Sink *sink;
    Str name;
    Duration timeout;
    atomic_bool is_stalled;
    atomic_bool must_reopen;
    pthread_t watchdog;

    pthread_mutex_t mutex; /* guards what follows, and each writer's batch */
    pthread_cond_t work;
    pthread_cond_t stopping;
    QueuedEntries *head;
    QueuedEntries **tail;
    size_t queued_bytes;
    Writer *writers;
    size_t writer_count;
    size_t idle_writers;
    size_t ended_writers;
    size_t queued_count;
    bool is_stopping;
    bool is_failing;
};

static void report_all(QueuedEntries *queued, bool is_recorded)
{
    for (QueuedEntries *next = NULL; queued != NULL; queued = next) {
        next = queued->next;
        queued->report(queued->context, is_recorded);
        crypto_wipe(queued->lines, queued->size);
        free(queued);
    }
}

/* The caller holds the mutex. */
static QueuedEntries *pop(DeviceQueue *queue)
{
    QueuedEntries *queued = queue->head;
    queue->head = queued->next;
    queue->tail = queue->head != NULL ? queue->tail : &queue->head;
    queue->queued_bytes -= queued->size;
    queue->queued_count--;
    queued->next = NULL;
    return queued;
}

/* The caller holds the mutex. True if the change is worth a line in the log, which is to be written without it. */
static bool note_outcome(DeviceQueue *queue, bool is_recorded)
{
    const bool has_changed = queue->is_failing == is_recorded;
    queue->is_failing = !is_recorded;
    return has_changed;
}

static void log_change(const DeviceQueue *queue, bool is_recorded, const char *cause)
{
    if (is_recorded)
        log_info("audit", "device %.*s is recording again", STR_ARG(queue->name));
    else
        log_error("audit", "device %.*s is failing: %s", STR_ARG(queue->name), cause);
}

/* The caller holds the mutex. Copies the lines, so that the watchdog may free the queued entries during the write. */
static Str take_batch(Writer *writer, Arena **arena)
{
    DeviceQueue *queue = writer->queue;
    const size_t most = queue->sink->writer_count == 1 ? MAX_BATCH_SENDERS : 1;
    size_t size = 0;
    QueuedEntries **end = &writer->batch;
    for (size_t count = 0; count < most && queue->head != NULL && size < MAX_BATCH_BYTES; count++) {
        *end = pop(queue);
        size += (*end)->size;
        end = &(*end)->next;
    }
    *arena = arena_new(size + 1);
    Buf lines = buf_new(*arena);
    if (*arena == NULL || !buf_reserve(&lines, size))
        return STR_EMPTY;
    for (const QueuedEntries *queued = writer->batch; queued != NULL; queued = queued->next)
        buf_add(&lines, (Str){queued->lines, queued->size});
    return buf_str(&lines);
}

static Str take_entries(Str *lines, size_t count)
{
    const Str all = *lines;
    for (Str line; count > 0 && str_next(lines, '\n', &line); count--)
        continue;
    return str_slice(all, 0, all.len - lines->len);
}

/* False if the watchdog has already reported the batch as failed. */
static bool renew_deadline(Writer *writer, Duration *deadline)
{
    HOLD_MUTEX(&writer->queue->mutex);
    *deadline = clock_monotonic() + writer->queue->timeout;
    if (writer->batch != NULL)
        writer->batch->deadline = *deadline;
    return writer->batch != NULL;
}

/* A sink with many writers sends one entry at a time. A transaction's hundreds of entries would never fit in one
 * deadline, so every few get a new one. */
static RESULT write_lines(Writer *writer, Str lines, Duration *deadline)
{
    Sink *sink = writer->queue->sink;
    const size_t number = (size_t)(writer - writer->queue->writers);
    if (sink->writer_count == 1)
        return sink->write(sink, number, lines, *deadline);
    for (;;) {
        GUARD(sink->write(sink, number, take_entries(&lines, ENTRIES_IN_A_DEADLINE), *deadline));
        if (lines.len == 0)
            return OK;
        ENSURE(renew_deadline(writer, deadline), ERR_UNAVAILABLE, "timed out");
    }
}

/* The caller holds the mutex, which is released meanwhile. */
static void write_batch(Writer *writer)
{
    DeviceQueue *queue = writer->queue;
    Sink *sink = queue->sink;
    Duration deadline = queue->head->deadline;
    Arena *arena = NULL;
    const Str lines = take_batch(writer, &arena);
    pthread_mutex_unlock(&queue->mutex);

    if (sink->reopen != NULL && atomic_exchange(&queue->must_reopen, false))
        sink->reopen(sink);
    const bool is_recorded = !failed(lines.len > 0 ? write_lines(writer, lines, &deadline) : OUT_OF_MEMORY);
    arena_free(arena);
    if (is_recorded || clock_monotonic() >= deadline - WATCHDOG_GRACE)
        queue->is_stalled = !is_recorded;

    pthread_mutex_lock(&queue->mutex);
    QueuedEntries *batch = TAKE(writer->batch);
    const bool has_changed = note_outcome(queue, is_recorded);
    pthread_mutex_unlock(&queue->mutex);
    if (has_changed)
        log_change(queue, is_recorded, error_message());
    report_all(batch, is_recorded);
    pthread_mutex_lock(&queue->mutex);
}

static void *run_writer(void *context)
{
    Writer *writer = context;
    DeviceQueue *queue = writer->queue;
    HOLD_MUTEX(&queue->mutex);
    while (queue->head != NULL || !queue->is_stopping) {
        if (queue->head != NULL) {
            write_batch(writer);
            continue;
        }
        queue->idle_writers++;
        pthread_cond_wait(&queue->work, &queue->mutex);
        queue->idle_writers--;
    }
    queue->ended_writers++;
    pthread_cond_broadcast(&queue->stopping);
    return NULL;
}

/* The caller holds the mutex. Takes one list of queued entries that are overdue, or else says when to check again. */
static QueuedEntries *take_overdue(DeviceQueue *queue, Duration *next_check)
{
    const Duration now = clock_monotonic();
    Duration earliest = queue->head != NULL ? queue->head->deadline : now + queue->timeout;
    if (queue->head != NULL && earliest + WATCHDOG_GRACE <= now)
        return pop(queue);
    for (size_t i = 0; i < queue->writer_count; i++) {
        const QueuedEntries *batch = queue->writers[i].batch;
        if (batch != NULL && batch->deadline + WATCHDOG_GRACE <= now)
            return TAKE(queue->writers[i].batch);
        earliest = batch != NULL && batch->deadline < earliest ? batch->deadline : earliest;
    }
    *next_check = earliest + WATCHDOG_GRACE;
    return NULL;
}

static bool holds_entries(const DeviceQueue *queue)
{
    bool holds = queue->head != NULL;
    for (size_t i = 0; i < queue->writer_count; i++)
        holds |= queue->writers[i].batch != NULL;
    return holds;
}

/* A write to a dead disk cannot be interrupted, so this thread reports its failure at the deadline. */
static void *run_watchdog(void *context)
{
    DeviceQueue *queue = context;
    HOLD_MUTEX(&queue->mutex);
    while (!queue->is_stopping || holds_entries(queue)) {
        Duration next_check = 0;
        QueuedEntries *overdue = take_overdue(queue, &next_check);
        if (overdue == NULL) {
            (void)clock_wait_until(&queue->stopping, &queue->mutex,
                                   queue->is_stopping ? clock_monotonic() + MILLISECOND : next_check);
            continue;
        }
        queue->is_stalled = true;
        const bool has_changed = note_outcome(queue, false);
        pthread_mutex_unlock(&queue->mutex);
        report_all(overdue, false);
        if (has_changed)
            log_change(queue, false, "timed out");
        pthread_mutex_lock(&queue->mutex);
    }
    return NULL;
}

/* The caller holds the mutex. If no thread can be started, the existing writers take the entries, or the watchdog fails
 * them. */
static void add_writer(DeviceQueue *queue)
{
    Writer *writer = &queue->writers[queue->writer_count];
    writer->queue = queue;
    queue->writer_count += pthread_create(&writer->thread, NULL, run_writer, writer) == 0;
}

static bool enqueue(DeviceQueue *queue, QueuedEntries *queued)
{
    HOLD_MUTEX(&queue->mutex);
    if (queue->head != NULL && queue->queued_bytes + queued->size > MAX_QUEUED_BYTES)
        return false;
    queued->deadline = clock_monotonic() + queue->timeout;
    *queue->tail = queued;
    queue->tail = &queued->next;
    queue->queued_bytes += queued->size;
    if (++queue->queued_count > queue->idle_writers && queue->writer_count < queue->sink->writer_count)
        add_writer(queue);
    return true;
}

/* Writes from the calling thread if the sink is idle and healthy, which saves two thread switches. True if nothing is
 * left to write. */
static bool write_at_once(DeviceQueue *queue, Str *lines)
{
    Sink *sink = queue->sink;
    if (sink->write_at_once == NULL || lines->len == 0 || lines->len > MAX_BATCH_BYTES)
        return false;
    HOLD_MUTEX(&queue->mutex);
    if (queue->head == NULL && queue->idle_writers == queue->writer_count && !queue->is_failing && !queue->must_reopen)
        sink->write_at_once(sink, lines);
    return lines->len == 0;
}

void device_queue_send(DeviceQueue *queue, Str lines, DeliveryReport report, void *context)
{
    if (write_at_once(queue, &lines)) {
        report(context, true);
        return;
    }
    QueuedEntries *queued = lines.len > 0 ? malloc(sizeof *queued + lines.len) : NULL;
    if (queued == NULL) {
        report(context, false);
        return;
    }
    *queued = (QueuedEntries){.report = report, .context = context, .size = lines.len};
    memcpy(queued->lines, lines.ptr, lines.len);
    if (enqueue(queue, queued))
        pthread_cond_signal(&queue->work);
    else
        report_all(queued, false);
}

bool device_queue_is_stalled(const DeviceQueue *queue)
{
    return queue->is_stalled;
}

void device_queue_reopen(DeviceQueue *queue)
{
    queue->must_reopen = true;
}

Result device_queue_start(Arena *arena, Sink *sink, Str name, Duration timeout, DeviceQueue **out)
{
    DeviceQueue *queue = ARENA_NEW(arena, DeviceQueue);
    Writer *writers = ARENA_ARRAY(arena, Writer, sink->writer_count);
    ENSURE_ALLOCATED(queue);
    ENSURE_ALLOCATED(writers);
    *queue = (DeviceQueue){
        .sink = sink,
        .name = name,
        .timeout = timeout,
        .mutex = BRIEF_MUTEX,
        .work = PTHREAD_COND_INITIALIZER,
        .tail = &queue->head,
        .writers = writers,
    };
    clock_cond_init(&queue->stopping);
    ENSURE(pthread_create(&queue->watchdog, NULL, run_watchdog, queue) == 0, ERR_INTERNAL, "cannot start a thread");
    *out = queue;
    return OK;
}

static bool await_writers(DeviceQueue *queue)
{
    HOLD_MUTEX(&queue->mutex);
    const Duration deadline = clock_monotonic() + STOP_GRACE;
    while (queue->ended_writers < queue->writer_count && clock_wait_until(&queue->stopping, &queue->mutex, deadline))
        continue;
    return queue->ended_writers == queue->writer_count;
}

bool device_queue_stop(DeviceQueue *queue)
{
    pthread_mutex_lock(&queue->mutex);
    queue->is_stopping = true;
    pthread_cond_broadcast(&queue->work);
    pthread_cond_signal(&queue->stopping);
    pthread_mutex_unlock(&queue->mutex);
    pthread_join(queue->watchdog, NULL);

    const bool all_ended = await_writers(queue);
    for (size_t i = 0; i < queue->writer_count; i++) {
        if (all_ended)
            pthread_join(queue->writers[i].thread, NULL);
        else
            pthread_detach(queue->writers[i].thread);
    }
    return all_ended;
}
