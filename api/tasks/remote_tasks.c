#include "api/tasks/remote_tasks.h"

#include <stdlib.h>

#include "api/records/txn_internal.h"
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
    Outings *outings;
    NamespaceId ns;
    bool has_thread;
    Waiting *first;
    Waiting **end;
    size_t count;
    size_t length;
    char name[];
} Lane;

struct Outings {
    const Database *database;
    pthread_mutex_t mutex;
    pthread_cond_t thread_ended;
    Lane *lanes; /* the oldest first */
    size_t lane_count;
    size_t threads;
    size_t waiting;
    bool is_stopping;
};

Time outing_retry_time(Time since, Time now)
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

static size_t count_lanes(const Outings *outings, NamespaceId ns, bool only_with_thread)
{
    size_t count = 0;
    for (const Lane *lane = outings->lanes; lane != NULL; lane = lane->next)
        count += is_of(lane, ns) && (lane->has_thread || !only_with_thread);
    return count;
}

/* NULL if there is no room. */
static Lane *lane_for(Outings *outings, const Outing *outing)
{
    Lane **place = &outings->lanes;
    for (; *place != NULL; place = &(*place)->next) {
        if (is_of(*place, outing->ns) && str_eq(str_bytes((*place)->name, (*place)->length), outing->lane))
            return *place;
    }
    if (outings->lane_count == MAX_LANES || count_lanes(outings, outing->ns, false) == MAX_LANES_OF_A_NAMESPACE)
        return NULL;
    Lane *lane = *place = malloc(sizeof *lane + outing->lane.len);
    if (lane == NULL)
        return NULL;
    *lane = (Lane){.outings = outings, .ns = outing->ns, .end = &lane->first, .length = outing->lane.len};
    memcpy(lane->name, str_data(outing->lane), outing->lane.len);
    outings->lane_count++;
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
    lane->outings->waiting--;
    return first;
}

static void close_lane(Lane *lane)
{
    while (lane->first != NULL)
        free(take_first(lane));
    Lane **place = &lane->outings->lanes;
    while (*place != lane)
        place = &(*place)->next;
    *place = lane->next;
    lane->outings->lane_count--;
    free(lane);
}

static void *serve_lane(void *context);

static void start_thread(Lane *lane)
{
    Outings *outings = lane->outings;
    pthread_t thread;
    if (lane->has_thread || outings->is_stopping || outings->threads == MAX_THREADS ||
        count_lanes(outings, lane->ns, true) == MAX_THREADS_OF_A_NAMESPACE ||
        pthread_create(&thread, NULL, serve_lane, lane) != 0)
        return;
    pthread_detach(thread);
    lane->has_thread = true;
    outings->threads++;
}

/* Running */

static RESULT run_one(const Database *database, const Waiting *outing)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Txn *txn = NULL;
    GUARD(txn_begin(database, arena, STORE_MAY_BLOCK, &txn));
    return outing->run(txn, str_bytes(outing->subject, outing->length));
}

static void *serve_lane(void *context)
{
    Lane *lane = context;
    Outings *outings = lane->outings;
    HOLD_MUTEX(&outings->mutex);
    for (Result result = OK; result.kind != ERR_UNAVAILABLE && lane->first != NULL && !outings->is_stopping;) {
        Waiting *outing = take_first(lane);
        pthread_mutex_unlock(&outings->mutex);
        result = run_one(outings->database, outing);
        if (failed(result) && result.kind != ERR_NOT_ACTIVE)
            log_warn("background", "will try again: %s", error_message());
        free(outing);
        pthread_mutex_lock(&outings->mutex);
    }
    close_lane(lane);
    outings->threads--;
    for (Lane *other = outings->lanes; other != NULL; other = other->next)
        start_thread(other);
    pthread_cond_signal(&outings->thread_ended);
    return NULL;
}

typedef struct {
    Outings *outings;
    Outing outing;
} Sending;

static void enqueue(void *context)
{
    const Sending *sending = context;
    const Str subject = sending->outing.subject;
    HOLD_MUTEX(&sending->outings->mutex);
    Lane *lane = lane_for(sending->outings, &sending->outing);
    if (lane == NULL)
        return;
    /* A lane always has room for one, so that crowded ones cannot shut the others out. */
    const bool has_room =
        lane->count == 0 || (lane->count < MAX_WAITING_IN_A_LANE && sending->outings->waiting < MAX_WAITING);
    Waiting *waiting = has_room ? malloc(sizeof *waiting + subject.len) : NULL;
    if (waiting != NULL) {
        *waiting = (Waiting){.run = sending->outing.run, .length = subject.len};
        memcpy(waiting->subject, str_data(subject), subject.len);
        *lane->end = waiting;
        lane->end = &waiting->next;
        lane->count++;
        sending->outings->waiting++;
    }
    start_thread(lane);
}

Result outing_send(Txn *txn, Outing outing)
{
    Sending *sending = ARENA_NEW(txn->arena, Sending);
    ENSURE_ALLOCATED(sending);
    *sending = (Sending){txn->database->outings, outing};
    return txn_after_commit(txn, enqueue, sending);
}

Result outings_new(const Database *database, Outings **out)
{
    *out = malloc(sizeof **out);
    ENSURE_ALLOCATED(*out);
    **out = (Outings){database, PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER};
    return OK;
}

void outings_free(Outings *outings)
{
    if (outings == NULL)
        return;
    pthread_mutex_lock(&outings->mutex);
    outings->is_stopping = true;
    while (outings->threads > 0)
        pthread_cond_wait(&outings->thread_ended, &outings->mutex);
    while (outings->lanes != NULL)
        close_lane(outings->lanes);
    pthread_mutex_unlock(&outings->mutex);
    free(outings);
}
