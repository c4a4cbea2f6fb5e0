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
    DeviceQueue *device_queue;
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
    QueuedEntries *queue;
    QueuedEntries **queue_end;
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
static QueuedEntries *pop(DeviceQueue *device_queue)
{
    QueuedEntries *queued = device_queue->queue;
    device_queue->queue = queued->next;
    device_queue->queue_end = device_queue->queue != NULL ? device_queue->queue_end : &device_queue->queue;
    device_queue->queued_bytes -= queued->size;
    device_queue->queued_count--;
    queued->next = NULL;
    return queued;
}

/* The caller holds the mutex. True if the change is worth a line in the log, which is to be written without it. */
static bool note_outcome(DeviceQueue *device_queue, bool is_recorded)
{
    const bool has_changed = device_queue->is_failing == is_recorded;
    device_queue->is_failing = !is_recorded;
    return has_changed;
}

static void log_change(const DeviceQueue *device_queue, bool is_recorded, const char *cause)
{
    if (is_recorded)
        log_info("audit", "device %.*s is recording again", STR_ARG(device_queue->name));
    else
        log_error("audit", "device %.*s is failing: %s", STR_ARG(device_queue->name), cause);
}

/* The caller holds the mutex. Copies the lines, so that the watchdog may free the parcels during the write. */
static Str take_batch(Writer *writer, Arena **arena)
{
    DeviceQueue *device_queue = writer->device_queue;
    const size_t most = device_queue->sink->writer_count == 1 ? MAX_BATCH_SENDERS : 1;
    size_t size = 0;
    QueuedEntries **end = &writer->batch;
    for (size_t count = 0; count < most && device_queue->queue != NULL && size < MAX_BATCH_BYTES; count++) {
        *end = pop(device_queue);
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

/* False if the watchdog has answered for the batch. */
static bool renew_deadline(Writer *writer, Duration *deadline)
{
    HOLD_MUTEX(&writer->device_queue->mutex);
    *deadline = clock_monotonic() + writer->device_queue->timeout;
    if (writer->batch != NULL)
        writer->batch->deadline = *deadline;
    return writer->batch != NULL;
}

/* A sink with many writers takes one entry at a time. A transaction's hundreds would never make one deadline. */
static RESULT write_lines(Writer *writer, Str lines, Duration *deadline)
{
    Sink *sink = writer->device_queue->sink;
    const size_t number = (size_t)(writer - writer->device_queue->writers);
    if (sink->writer_count == 1)
        return sink->write(sink, number, lines, *deadline);
    for (;;) {
        GUARD(sink->write(sink, number, take_entries(&lines, ENTRIES_IN_A_DEADLINE), *deadline));
        if (lines.len == 0)
            return OK;
        ENSURE(renew_deadline(writer, deadline), ERR_UNAVAILABLE, "timed out");
    }
}

/* The caller holds the mutex, which is let go meanwhile. */
static void write_batch(Writer *writer)
{
    DeviceQueue *device_queue = writer->device_queue;
    Sink *sink = device_queue->sink;
    Duration deadline = device_queue->queue->deadline;
    Arena *arena = NULL;
    const Str lines = take_batch(writer, &arena);
    pthread_mutex_unlock(&device_queue->mutex);

    if (sink->reopen != NULL && atomic_exchange(&device_queue->must_reopen, false))
        sink->reopen(sink);
    const bool is_recorded = !failed(lines.len > 0 ? write_lines(writer, lines, &deadline) : OUT_OF_MEMORY);
    arena_free(arena);
    if (is_recorded || clock_monotonic() >= deadline - WATCHDOG_GRACE)
        device_queue->is_stalled = !is_recorded;

    pthread_mutex_lock(&device_queue->mutex);
    QueuedEntries *batch = TAKE(writer->batch);
    const bool has_changed = note_outcome(device_queue, is_recorded);
    pthread_mutex_unlock(&device_queue->mutex);
    if (has_changed)
        log_change(device_queue, is_recorded, error_message());
    report_all(batch, is_recorded);
    pthread_mutex_lock(&device_queue->mutex);
}

static void *run_writer(void *context)
{
    Writer *writer = context;
    DeviceQueue *device_queue = writer->device_queue;
    HOLD_MUTEX(&device_queue->mutex);
    while (device_queue->queue != NULL || !device_queue->is_stopping) {
        if (device_queue->queue != NULL) {
            write_batch(writer);
            continue;
        }
        device_queue->idle_writers++;
        pthread_cond_wait(&device_queue->work, &device_queue->mutex);
        device_queue->idle_writers--;
    }
    device_queue->ended_writers++;
    pthread_cond_broadcast(&device_queue->stopping);
    return NULL;
}

/* The caller holds the mutex. Takes one chain of parcels that are overdue, or else says when to look again. */
static QueuedEntries *take_overdue(DeviceQueue *device_queue, Duration *next_look)
{
    const Duration now = clock_monotonic();
    Duration earliest = device_queue->queue != NULL ? device_queue->queue->deadline : now + device_queue->timeout;
    if (device_queue->queue != NULL && earliest + WATCHDOG_GRACE <= now)
        return pop(device_queue);
    for (size_t i = 0; i < device_queue->writer_count; i++) {
        const QueuedEntries *batch = device_queue->writers[i].batch;
        if (batch != NULL && batch->deadline + WATCHDOG_GRACE <= now)
            return TAKE(device_queue->writers[i].batch);
        earliest = batch != NULL && batch->deadline < earliest ? batch->deadline : earliest;
    }
    *next_look = earliest + WATCHDOG_GRACE;
    return NULL;
}

static bool holds_entries(const DeviceQueue *device_queue)
{
    bool holds = device_queue->queue != NULL;
    for (size_t i = 0; i < device_queue->writer_count; i++)
        holds |= device_queue->writers[i].batch != NULL;
    return holds;
}

/* A write to a dead disk cannot be interrupted, so another thread answers for it. */
static void *run_watchdog(void *context)
{
    DeviceQueue *device_queue = context;
    HOLD_MUTEX(&device_queue->mutex);
    while (!device_queue->is_stopping || holds_entries(device_queue)) {
        Duration next_look = 0;
        QueuedEntries *overdue = take_overdue(device_queue, &next_look);
        if (overdue == NULL) {
            (void)clock_wait_until(&device_queue->stopping, &device_queue->mutex,
                                   device_queue->is_stopping ? clock_monotonic() + MILLISECOND : next_look);
            continue;
        }
        device_queue->is_stalled = true;
        const bool has_changed = note_outcome(device_queue, false);
        pthread_mutex_unlock(&device_queue->mutex);
        report_all(overdue, false);
        if (has_changed)
            log_change(device_queue, false, "timed out");
        pthread_mutex_lock(&device_queue->mutex);
    }
    return NULL;
}

/* The caller holds the mutex. If no thread can be had, those that there are, or the watchdog, will do. */
static void add_writer(DeviceQueue *device_queue)
{
    Writer *writer = &device_queue->writers[device_queue->writer_count];
    writer->device_queue = device_queue;
    device_queue->writer_count += pthread_create(&writer->thread, NULL, run_writer, writer) == 0;
}

static bool enqueue(DeviceQueue *device_queue, QueuedEntries *queued)
{
    HOLD_MUTEX(&device_queue->mutex);
    if (device_queue->queue != NULL && device_queue->queued_bytes + queued->size > MAX_QUEUED_BYTES)
        return false;
    queued->deadline = clock_monotonic() + device_queue->timeout;
    *device_queue->queue_end = queued;
    device_queue->queue_end = &queued->next;
    device_queue->queued_bytes += queued->size;
    if (++device_queue->queued_count > device_queue->idle_writers &&
        device_queue->writer_count < device_queue->sink->writer_count)
        add_writer(device_queue);
    return true;
}

/* Spares two changes of thread where the sink is idle and well. True if nothing is left to write. */
static bool write_at_once(DeviceQueue *device_queue, Str *lines)
{
    Sink *sink = device_queue->sink;
    if (sink->write_at_once == NULL || lines->len == 0 || lines->len > MAX_BATCH_BYTES)
        return false;
    HOLD_MUTEX(&device_queue->mutex);
    if (device_queue->queue == NULL && device_queue->idle_writers == device_queue->writer_count &&
        !device_queue->is_failing && !device_queue->must_reopen)
        sink->write_at_once(sink, lines);
    return lines->len == 0;
}

void device_queue_send(DeviceQueue *device_queue, Str lines, DeliveryReport report, void *context)
{
    if (write_at_once(device_queue, &lines)) {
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
    if (enqueue(device_queue, queued))
        pthread_cond_signal(&device_queue->work);
    else
        report_all(queued, false);
}

bool device_queue_is_stalled(const DeviceQueue *device_queue)
{
    return device_queue->is_stalled;
}

void device_queue_reopen(DeviceQueue *device_queue)
{
    device_queue->must_reopen = true;
}

Result device_queue_start(Arena *arena, Sink *sink, Str name, Duration timeout, DeviceQueue **out)
{
    DeviceQueue *device_queue = ARENA_NEW(arena, DeviceQueue);
    Writer *writers = ARENA_ARRAY(arena, Writer, sink->writer_count);
    ENSURE_ALLOCATED(device_queue);
    ENSURE_ALLOCATED(writers);
    *device_queue = (DeviceQueue){
        .sink = sink,
        .name = name,
        .timeout = timeout,
        .mutex = BRIEF_MUTEX,
        .work = PTHREAD_COND_INITIALIZER,
        .queue_end = &device_queue->queue,
        .writers = writers,
    };
    clock_cond_init(&device_queue->stopping);
    ENSURE(pthread_create(&device_queue->watchdog, NULL, run_watchdog, device_queue) == 0, ERR_INTERNAL,
           "cannot start a thread");
    *out = device_queue;
    return OK;
}

static bool await_writers(DeviceQueue *device_queue)
{
    HOLD_MUTEX(&device_queue->mutex);
    const Duration deadline = clock_monotonic() + STOP_GRACE;
    while (device_queue->ended_writers < device_queue->writer_count &&
           clock_wait_until(&device_queue->stopping, &device_queue->mutex, deadline))
        continue;
    return device_queue->ended_writers == device_queue->writer_count;
}

bool device_queue_stop(DeviceQueue *device_queue)
{
    pthread_mutex_lock(&device_queue->mutex);
    device_queue->is_stopping = true;
    pthread_cond_broadcast(&device_queue->work);
    pthread_cond_signal(&device_queue->stopping);
    pthread_mutex_unlock(&device_queue->mutex);
    pthread_join(device_queue->watchdog, NULL);

    const bool all_ended = await_writers(device_queue);
    for (size_t i = 0; i < device_queue->writer_count; i++) {
        if (all_ended)
            pthread_join(device_queue->writers[i].thread, NULL);
        else
            pthread_detach(device_queue->writers[i].thread);
    }
    return all_ended;
}
