#include "api/errands.h"

#include <stdlib.h>

#include "api/txn_internal.h"
#include "base/log.h"

#define MAX_THREADS 64
#define MAX_THREADS_OF_A_NAMESPACE 8
#define MAX_LANES 1024
#define MAX_LANES_OF_A_NAMESPACE 64
#define MAX_WAITING_IN_A_LANE 4096
#define MAX_WAITING 65536
#define SHORTEST_RETRY SECOND
#define LONGEST_RETRY (5 * MINUTE)

typedef struct Waiting {
    struct Waiting *next;
    Result (*run)(Txn *txn, Str subject);
    size_t length;
    char subject[];
} Waiting;

typedef struct Lane {
    struct Lane *next;
    Errands *errands;
    NamespaceId ns;
    bool has_thread;
    Waiting *first;
    Waiting **end;
    size_t count;
    size_t length;
    char name[];
} Lane;

struct Errands {
    const Database *database;
    pthread_mutex_t mutex;
    pthread_cond_t thread_ended;
    Lane *lanes; /* the oldest first */
    size_t lane_count;
    size_t threads;
    size_t waiting;
    bool is_stopping;
};

Time errand_retry_time(Time since, Time now)
{
    const Duration delay = (now - since) / 2;
    if (delay < SHORTEST_RETRY)
        return now + SHORTEST_RETRY;
    return now + (delay < LONGEST_RETRY ? delay : LONGEST_RETRY);
}

/* Lanes. All of this part runs with the mutex held. */

static bool is_of(const Lane *lane, NamespaceId ns)
{
    return memcmp(lane->ns.bytes, ns.bytes, sizeof ns.bytes) == 0;
}

static size_t count_lanes(const Errands *errands, NamespaceId ns, bool only_with_thread)
{
    size_t count = 0;
    for (const Lane *lane = errands->lanes; lane != NULL; lane = lane->next)
        count += is_of(lane, ns) && (lane->has_thread || !only_with_thread);
    return count;
}

/* NULL if there is no room. */
static Lane *lane_for(Errands *errands, const Errand *errand)
{
    Lane **place = &errands->lanes;
    for (; *place != NULL; place = &(*place)->next) {
        if (is_of(*place, errand->ns) && str_eq(str_bytes((*place)->name, (*place)->length), errand->lane))
            return *place;
    }
    if (errands->lane_count == MAX_LANES || count_lanes(errands, errand->ns, false) == MAX_LANES_OF_A_NAMESPACE)
        return NULL;
    Lane *lane = *place = malloc(sizeof *lane + errand->lane.len);
    if (lane == NULL)
        return NULL;
    *lane = (Lane){.errands = errands, .ns = errand->ns, .end = &lane->first, .length = errand->lane.len};
    memcpy(lane->name, str_data(errand->lane), errand->lane.len);
    errands->lane_count++;
    return lane;
}

/* The caller frees it. NULL if none waits. */
static Waiting *take_first(Lane *lane)
{
    Waiting *first = lane->first;
    if (first == NULL)
        return NULL;
    lane->first = first->next;
    if (lane->first == NULL)
        lane->end = &lane->first;
    lane->count--;
    lane->errands->waiting--;
    return first;
}

static void close_lane(Lane *lane)
{
    while (lane->first != NULL)
        free(take_first(lane));
    Lane **place = &lane->errands->lanes;
    while (*place != lane)
        place = &(*place)->next;
    *place = lane->next;
    lane->errands->lane_count--;
    free(lane);
}

static void *serve_lane(void *context);

static void start_thread(Lane *lane)
{
    Errands *errands = lane->errands;
    pthread_t thread;
    if (lane->has_thread || errands->is_stopping || errands->threads == MAX_THREADS ||
        count_lanes(errands, lane->ns, true) == MAX_THREADS_OF_A_NAMESPACE ||
        pthread_create(&thread, NULL, serve_lane, lane) != 0)
        return;
    pthread_detach(thread);
    lane->has_thread = true;
    errands->threads++;
}

/* Running */

static RESULT run_one(const Database *database, const Waiting *errand)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Txn *txn = NULL;
    GUARD(txn_begin(database, arena, STORE_MAY_BLOCK, &txn));
    return errand->run(txn, str_bytes(errand->subject, errand->length));
}

static void *serve_lane(void *context)
{
    Lane *lane = context;
    Errands *errands = lane->errands;
    HOLD_MUTEX(&errands->mutex);
    for (Result result = OK; result.kind != ERR_UNAVAILABLE && lane->first != NULL && !errands->is_stopping;) {
        Waiting *errand = take_first(lane);
        pthread_mutex_unlock(&errands->mutex);
        result = run_one(errands->database, errand);
        if (failed(result) && result.kind != ERR_NOT_ACTIVE)
            log_warn("background", "will try again: %s", error_message());
        free(errand);
        pthread_mutex_lock(&errands->mutex);
    }
    close_lane(lane);
    errands->threads--;
    for (Lane *other = errands->lanes; other != NULL; other = other->next)
        start_thread(other);
    pthread_cond_signal(&errands->thread_ended);
    return NULL;
}

typedef struct {
    Errands *errands;
    Errand errand;
} Sending;

static void enqueue(void *context)
{
    const Sending *sending = context;
    const Str subject = sending->errand.subject;
    HOLD_MUTEX(&sending->errands->mutex);
    Lane *lane = lane_for(sending->errands, &sending->errand);
    if (lane == NULL)
        return;
    /* A lane always has room for one, so that crowded ones cannot shut the others out. */
    const bool has_room =
        lane->count == 0 || (lane->count < MAX_WAITING_IN_A_LANE && sending->errands->waiting < MAX_WAITING);
    Waiting *waiting = has_room ? malloc(sizeof *waiting + subject.len) : NULL;
    if (waiting != NULL) {
        *waiting = (Waiting){.run = sending->errand.run, .length = subject.len};
        memcpy(waiting->subject, str_data(subject), subject.len);
        *lane->end = waiting;
        lane->end = &waiting->next;
        lane->count++;
        sending->errands->waiting++;
    }
    start_thread(lane);
}

Result errand_send(Txn *txn, Errand errand)
{
    Sending *sending = ARENA_NEW(txn->arena, Sending);
    ENSURE_ALLOCATED(sending);
    *sending = (Sending){txn->database->errands, errand};
    return txn_after_commit(txn, enqueue, sending);
}

Result errands_new(const Database *database, Errands **out)
{
    *out = malloc(sizeof **out);
    ENSURE_ALLOCATED(*out);
    **out = (Errands){database, PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER};
    return OK;
}

void errands_free(Errands *errands)
{
    if (errands == NULL)
        return;
    pthread_mutex_lock(&errands->mutex);
    errands->is_stopping = true;
    while (errands->threads > 0)
        pthread_cond_wait(&errands->thread_ended, &errands->mutex);
    while (errands->lanes != NULL)
        close_lane(errands->lanes);
    pthread_mutex_unlock(&errands->mutex);
    free(errands);
}
