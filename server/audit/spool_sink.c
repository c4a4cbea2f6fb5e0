/* The sink of a device with a `spool_path`: it appends entries to the spool, and delivers them from there at least
 * once, backing off while the receiver is down. */
#include "base/hcl/block_options.h"
#include "base/log.h"
#include "server/audit/sink.h"
#include "server/audit/spool.h"

#define DEFAULT_MAX_BYTES ((int64_t)1 << 30)
#define LEAST_MAX_BYTES ((int64_t)64 << 10)
#define DEFAULT_SENDERS 8
#define FIRST_BACK_OFF (100 * MILLISECOND)
#define LONGEST_BACK_OFF (30 * SECOND)
#define IDLE UINT64_MAX

typedef struct SpoolSink SpoolSink;

typedef struct {
    SpoolSink *owner;
    pthread_t thread;
    SpoolOffset sending; /* at or before its line, or IDLE */
} Sender;

struct SpoolSink {
    Sink sink;
    Sink *target;
    Spool *spool;
    Duration timeout;
    Sender *senders;

    pthread_mutex_t mutex; /* guards what follows, each sender's offset, and the spool's reading side */
    pthread_cond_t appended;
    pthread_cond_t stop_requested;
    size_t sender_count;
    SpoolOffset next;
    bool is_stopping;
    bool receiver_is_down;
};

static RESULT append_lines(Sink *sink, UNUSED size_t writer, Str lines, UNUSED Duration deadline)
{
    SpoolSink *spooler = (SpoolSink *)sink;
    GUARD(spool_append(spooler->spool, lines));
    HOLD_MUTEX(&spooler->mutex);
    pthread_cond_signal(&spooler->appended);
    return OK;
}

/* The caller holds the mutex. Logs the first failure of a run, then waits, longer each time. */
static void back_off(SpoolSink *spooler, Duration *pause)
{
    if (!spooler->receiver_is_down)
        log_warn("audit", "entries stay in the spool for now: %s", error_message());
    spooler->receiver_is_down = true;
    const Duration until = clock_monotonic() + *pause;
    while (!spooler->is_stopping && clock_wait_until(&spooler->stop_requested, &spooler->mutex, until))
        continue;
    *pause = *pause < LONGEST_BACK_OFF / 2 ? *pause * 2 : LONGEST_BACK_OFF;
}

/* The caller holds the mutex. False once the sink is stopping. */
static bool claim_line(Sender *sender, Arena *arena, Str *out)
{
    SpoolSink *spooler = sender->owner;
    for (Duration pause = FIRST_BACK_OFF; !spooler->is_stopping;) {
        const SpoolOffset from = spooler->next;
        if (failed(spool_read(spooler->spool, arena, &spooler->next, out))) {
            back_off(spooler, &pause);
        } else if (out->len == 0) {
            pthread_cond_wait(&spooler->appended, &spooler->mutex);
        } else {
            sender->sending = from;
            pthread_cond_signal(&spooler->appended); /* there may be more, for another sender */
            return true;
        }
    }
    return false;
}

/* The caller holds the mutex, which is released during the call to the receiver. */
static RESULT send_line(Sender *sender, Str line)
{
    SpoolSink *spooler = sender->owner;
    Sink *target = spooler->target;
    pthread_mutex_unlock(&spooler->mutex);
    const Result sent =
        target->write(target, (size_t)(sender - spooler->senders), line, clock_monotonic() + spooler->timeout);
    pthread_mutex_lock(&spooler->mutex);
    if (sent.kind != ERR_INVALID)
        return sent;
    log_error("audit", "an entry is set aside in the spool's file of rejected entries: %s", error_message());
    return spool_set_aside(spooler->spool, line);
}

static void finish_line(Sender *sender)
{
    SpoolSink *spooler = sender->owner;
    if (spooler->receiver_is_down)
        log_info("audit", "the spool is being delivered again");
    spooler->receiver_is_down = false;
    sender->sending = IDLE;
    SpoolOffset delivered = spooler->next;
    for (size_t i = 0; i < spooler->sender_count; i++)
        delivered = spooler->senders[i].sending < delivered ? spooler->senders[i].sending : delivered;
    spool_release(spooler->spool, delivered);
}

static void *run_sender(void *context)
{
    Sender *sender = context;
    SpoolSink *spooler = sender->owner;
    HOLD_MUTEX(&spooler->mutex);
    while (!spooler->is_stopping) {
        SCOPED(arena_free) Arena *arena = arena_new(0);
        Duration pause = FIRST_BACK_OFF;
        Str line;
        if (arena == NULL) {
            back_off(spooler, &pause);
            continue;
        }
        for (bool is_pending = claim_line(sender, arena, &line); is_pending && !spooler->is_stopping;) {
            is_pending = failed(send_line(sender, line));
            if (is_pending)
                back_off(spooler, &pause);
            else
                finish_line(sender);
        }
    }
    return NULL;
}

static void stop_senders(void *context)
{
    SpoolSink *spooler = context;
    pthread_mutex_lock(&spooler->mutex);
    spooler->is_stopping = true;
    pthread_cond_broadcast(&spooler->appended);
    pthread_cond_broadcast(&spooler->stop_requested);
    pthread_mutex_unlock(&spooler->mutex);
    for (size_t i = 0; i < spooler->sender_count; i++)
        pthread_join(spooler->senders[i].thread, NULL);
}

static RESULT start_senders(SpoolSink *spooler, size_t count)
{
    HOLD_MUTEX(&spooler->mutex);
    for (; spooler->sender_count < count; spooler->sender_count++) {
        Sender *sender = &spooler->senders[spooler->sender_count];
        *sender = (Sender){.owner = spooler, .sending = IDLE};
        ENSURE(pthread_create(&sender->thread, NULL, run_sender, sender) == 0, ERR_INTERNAL, "cannot start a thread");
    }
    return OK;
}

Result spool_sink_open(Arena *arena, const Json *options, Sink *target, Duration timeout, Sink **out)
{
    Str folder = STR_EMPTY;
    int64_t max_bytes = DEFAULT_MAX_BYTES;
    int64_t sender_count = DEFAULT_SENDERS;
    GUARD(option_text(arena, options, "spool_path", &folder));
    GUARD(option_count(options, "spool_max_bytes", LEAST_MAX_BYTES, INT64_MAX, &max_bytes));
    GUARD(option_count(options, "spool_senders", 1, (int64_t)target->writer_count, &sender_count));

    SpoolSink *spooler = ARENA_NEW(arena, SpoolSink);
    Sender *senders = ARENA_ARRAY(arena, Sender, (size_t)sender_count);
    ENSURE_ALLOCATED(spooler);
    ENSURE_ALLOCATED(senders);
    *spooler = (SpoolSink){
        .sink = {.writer_count = 1, .write = append_lines},
        .target = target,
        .timeout = timeout,
        .senders = senders,
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .appended = PTHREAD_COND_INITIALIZER,
    };
    clock_cond_init(&spooler->stop_requested);
    GUARD(error_context(spool_open(arena, folder, (uint64_t)max_bytes, &spooler->spool), "spool_path"));
    spooler->next = spool_start(spooler->spool);
    GUARD(arena_defer(arena, stop_senders, spooler));
    *out = &spooler->sink;
    return start_senders(spooler, (size_t)sender_count);
}
