#include "server/audit/device_queue.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "base/crypto/crypto.h"
#include "base/log.h"

#define MAX_QUEUED_BYTES ((size_t)64 << 20)
#define MAX_BATCH_BYTES ((size_t)256 << 10)
#define MAX_BATCH_PARCELS 256
#define ENTRIES_IN_A_DEADLINE 4 /* as many as a request with an inline login has */
/* Lets a sink that keeps its own deadline report the cause first. */
#define WATCHDOG_GRACE (100 * MILLISECOND)
#define STOP_GRACE SECOND

typedef struct Parcel {
    struct Parcel *next;
    ParcelReport report;
    void *context;
    Duration deadline;
    size_t size;
    char lines[];
} Parcel;

typedef struct {
    Channel *channel;
    pthread_t thread;
    Parcel *batch; /* being written; the watchdog takes it if that runs past its deadline */
} Writer;

struct Channel {
    Sink *sink;
    Str name;
    Duration timeout;
    atomic_bool is_stalled;
    atomic_bool must_reopen;
    pthread_t watchdog;

    pthread_mutex_t mutex; /* guards what follows, and each writer's batch */
    pthread_cond_t work;
    pthread_cond_t stopping;
    Parcel *queue;
    Parcel **queue_end;
    size_t queued_bytes;
    Writer *writers;
    size_t writer_count;
    size_t idle_writers;
    size_t ended_writers;
    size_t queued_parcels;
    bool is_stopping;
    bool is_failing;
};

static void report_all(Parcel *parcel, bool is_recorded)
{
    for (Parcel *next = NULL; parcel != NULL; parcel = next) {
        next = parcel->next;
        parcel->report(parcel->context, is_recorded);
        crypto_wipe(parcel->lines, parcel->size);
        free(parcel);
    }
}

/* The caller holds the mutex. */
static Parcel *pop(Channel *channel)
{
    Parcel *parcel = channel->queue;
    channel->queue = parcel->next;
    channel->queue_end = channel->queue != NULL ? channel->queue_end : &channel->queue;
    channel->queued_bytes -= parcel->size;
    channel->queued_parcels--;
    parcel->next = NULL;
    return parcel;
}

/* The caller holds the mutex. True if the change is worth a line in the log, which is to be written without it. */
static bool note_outcome(Channel *channel, bool is_recorded)
{
    const bool has_changed = channel->is_failing == is_recorded;
    channel->is_failing = !is_recorded;
    return has_changed;
}

static void log_change(const Channel *channel, bool is_recorded, const char *cause)
{
    if (is_recorded)
        log_info("audit", "device %.*s is recording again", STR_ARG(channel->name));
    else
        log_error("audit", "device %.*s is failing: %s", STR_ARG(channel->name), cause);
}

/* The caller holds the mutex. Copies the lines, so that the watchdog may free the parcels during the write. */
static Str take_batch(Writer *writer, Arena **arena)
{
    Channel *channel = writer->channel;
    const size_t most = channel->sink->writer_count == 1 ? MAX_BATCH_PARCELS : 1;
    size_t size = 0;
    Parcel **end = &writer->batch;
    for (size_t count = 0; count < most && channel->queue != NULL && size < MAX_BATCH_BYTES; count++) {
        *end = pop(channel);
        size += (*end)->size;
        end = &(*end)->next;
    }
    *arena = arena_new(size + 1);
    Buf lines = buf_new(*arena);
    if (*arena == NULL || !buf_reserve(&lines, size))
        return STR_EMPTY;
    for (const Parcel *parcel = writer->batch; parcel != NULL; parcel = parcel->next)
        buf_add(&lines, (Str){parcel->lines, parcel->size});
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
    HOLD_MUTEX(&writer->channel->mutex);
    *deadline = clock_monotonic() + writer->channel->timeout;
    if (writer->batch != NULL)
        writer->batch->deadline = *deadline;
    return writer->batch != NULL;
}

/* A sink with many writers takes one entry at a time. A transaction's hundreds would never make one deadline. */
static RESULT write_lines(Writer *writer, Str lines, Duration *deadline)
{
    Sink *sink = writer->channel->sink;
    const size_t number = (size_t)(writer - writer->channel->writers);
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
    Channel *channel = writer->channel;
    Sink *sink = channel->sink;
    Duration deadline = channel->queue->deadline;
    Arena *arena = NULL;
    const Str lines = take_batch(writer, &arena);
    pthread_mutex_unlock(&channel->mutex);

    if (sink->reopen != NULL && atomic_exchange(&channel->must_reopen, false))
        sink->reopen(sink);
    const bool is_recorded = !failed(lines.len > 0 ? write_lines(writer, lines, &deadline) : OUT_OF_MEMORY);
    arena_free(arena);
    if (is_recorded || clock_monotonic() >= deadline - WATCHDOG_GRACE)
        channel->is_stalled = !is_recorded;

    pthread_mutex_lock(&channel->mutex);
    Parcel *batch = TAKE(writer->batch);
    const bool has_changed = note_outcome(channel, is_recorded);
    pthread_mutex_unlock(&channel->mutex);
    if (has_changed)
        log_change(channel, is_recorded, error_message());
    report_all(batch, is_recorded);
    pthread_mutex_lock(&channel->mutex);
}

static void *run_writer(void *context)
{
    Writer *writer = context;
    Channel *channel = writer->channel;
    HOLD_MUTEX(&channel->mutex);
    while (channel->queue != NULL || !channel->is_stopping) {
        if (channel->queue != NULL) {
            write_batch(writer);
            continue;
        }
        channel->idle_writers++;
        pthread_cond_wait(&channel->work, &channel->mutex);
        channel->idle_writers--;
    }
    channel->ended_writers++;
    pthread_cond_broadcast(&channel->stopping);
    return NULL;
}

/* The caller holds the mutex. Takes one chain of parcels that are overdue, or else says when to look again. */
static Parcel *take_overdue(Channel *channel, Duration *next_look)
{
    const Duration now = clock_monotonic();
    Duration earliest = channel->queue != NULL ? channel->queue->deadline : now + channel->timeout;
    if (channel->queue != NULL && earliest + WATCHDOG_GRACE <= now)
        return pop(channel);
    for (size_t i = 0; i < channel->writer_count; i++) {
        const Parcel *batch = channel->writers[i].batch;
        if (batch != NULL && batch->deadline + WATCHDOG_GRACE <= now)
            return TAKE(channel->writers[i].batch);
        earliest = batch != NULL && batch->deadline < earliest ? batch->deadline : earliest;
    }
    *next_look = earliest + WATCHDOG_GRACE;
    return NULL;
}

static bool holds_parcels(const Channel *channel)
{
    bool holds = channel->queue != NULL;
    for (size_t i = 0; i < channel->writer_count; i++)
        holds |= channel->writers[i].batch != NULL;
    return holds;
}

/* A write to a dead disk cannot be interrupted, so another thread answers for it. */
static void *run_watchdog(void *context)
{
    Channel *channel = context;
    HOLD_MUTEX(&channel->mutex);
    while (!channel->is_stopping || holds_parcels(channel)) {
        Duration next_look = 0;
        Parcel *overdue = take_overdue(channel, &next_look);
        if (overdue == NULL) {
            (void)clock_wait_until(&channel->stopping, &channel->mutex,
                                   channel->is_stopping ? clock_monotonic() + MILLISECOND : next_look);
            continue;
        }
        channel->is_stalled = true;
        const bool has_changed = note_outcome(channel, false);
        pthread_mutex_unlock(&channel->mutex);
        report_all(overdue, false);
        if (has_changed)
            log_change(channel, false, "timed out");
        pthread_mutex_lock(&channel->mutex);
    }
    return NULL;
}

/* The caller holds the mutex. If no thread can be had, those that there are, or the watchdog, will do. */
static void add_writer(Channel *channel)
{
    Writer *writer = &channel->writers[channel->writer_count];
    writer->channel = channel;
    channel->writer_count += pthread_create(&writer->thread, NULL, run_writer, writer) == 0;
}

static bool enqueue(Channel *channel, Parcel *parcel)
{
    HOLD_MUTEX(&channel->mutex);
    if (channel->queue != NULL && channel->queued_bytes + parcel->size > MAX_QUEUED_BYTES)
        return false;
    parcel->deadline = clock_monotonic() + channel->timeout;
    *channel->queue_end = parcel;
    channel->queue_end = &parcel->next;
    channel->queued_bytes += parcel->size;
    if (++channel->queued_parcels > channel->idle_writers && channel->writer_count < channel->sink->writer_count)
        add_writer(channel);
    return true;
}

/* Spares two changes of thread where the sink is idle and well. True if nothing is left to write. */
static bool write_at_once(Channel *channel, Str *lines)
{
    Sink *sink = channel->sink;
    if (sink->write_at_once == NULL || lines->len == 0 || lines->len > MAX_BATCH_BYTES)
        return false;
    HOLD_MUTEX(&channel->mutex);
    if (channel->queue == NULL && channel->idle_writers == channel->writer_count && !channel->is_failing &&
        !channel->must_reopen)
        sink->write_at_once(sink, lines);
    return lines->len == 0;
}

void channel_send(Channel *channel, Str lines, ParcelReport report, void *context)
{
    if (write_at_once(channel, &lines)) {
        report(context, true);
        return;
    }
    Parcel *parcel = lines.len > 0 ? malloc(sizeof *parcel + lines.len) : NULL;
    if (parcel == NULL) {
        report(context, false);
        return;
    }
    *parcel = (Parcel){.report = report, .context = context, .size = lines.len};
    memcpy(parcel->lines, lines.ptr, lines.len);
    if (enqueue(channel, parcel))
        pthread_cond_signal(&channel->work);
    else
        report_all(parcel, false);
}

bool channel_is_stalled(const Channel *channel)
{
    return channel->is_stalled;
}

void channel_reopen(Channel *channel)
{
    channel->must_reopen = true;
}

Result channel_start(Arena *arena, Sink *sink, Str name, Duration timeout, Channel **out)
{
    Channel *channel = ARENA_NEW(arena, Channel);
    Writer *writers = ARENA_ARRAY(arena, Writer, sink->writer_count);
    ENSURE_ALLOCATED(channel);
    ENSURE_ALLOCATED(writers);
    *channel = (Channel){
        .sink = sink,
        .name = name,
        .timeout = timeout,
        .mutex = BRIEF_MUTEX,
        .work = PTHREAD_COND_INITIALIZER,
        .queue_end = &channel->queue,
        .writers = writers,
    };
    clock_cond_init(&channel->stopping);
    ENSURE(pthread_create(&channel->watchdog, NULL, run_watchdog, channel) == 0, ERR_INTERNAL, "cannot start a thread");
    *out = channel;
    return OK;
}

static bool await_writers(Channel *channel)
{
    HOLD_MUTEX(&channel->mutex);
    const Duration deadline = clock_monotonic() + STOP_GRACE;
    while (channel->ended_writers < channel->writer_count &&
           clock_wait_until(&channel->stopping, &channel->mutex, deadline))
        continue;
    return channel->ended_writers == channel->writer_count;
}

bool channel_stop(Channel *channel)
{
    pthread_mutex_lock(&channel->mutex);
    channel->is_stopping = true;
    pthread_cond_broadcast(&channel->work);
    pthread_cond_signal(&channel->stopping);
    pthread_mutex_unlock(&channel->mutex);
    pthread_join(channel->watchdog, NULL);

    const bool all_ended = await_writers(channel);
    for (size_t i = 0; i < channel->writer_count; i++) {
        if (all_ended)
            pthread_join(channel->writers[i].thread, NULL);
        else
            pthread_detach(channel->writers[i].thread);
    }
    return all_ended;
}
