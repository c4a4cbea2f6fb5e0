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
    RemoteTasks *remote_tasks;
    NamespaceId ns;
    bool has_thread;
    Waiting *first;
    Waiting **end;
    size_t count;
    size_t length;
    char name[];
} Lane;

struct RemoteTasks {
    const Database *database;
    pthread_mutex_t mutex;
    pthread_cond_t thread_ended;
    Lane *lanes; /* the oldest first */
    size_t lane_count;
    size_t threads;
    size_t waiting;
    bool is_stopping;
};

Time remote_task_retry_time(Time since, Time now)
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

static size_t count_lanes(const RemoteTasks *remote_tasks, NamespaceId ns, bool only_with_thread)
{
    size_t count = 0;
    for (const Lane *lane = remote_tasks->lanes; lane != NULL; lane = lane->next)
        count += is_of(lane, ns) && (lane->has_thread || !only_with_thread);
    return count;
}

/* NULL if there is no room. */
static Lane *lane_for(RemoteTasks *remote_tasks, const RemoteTask *remote_task)
{
    Lane **place = &remote_tasks->lanes;
    for (; *place != NULL; place = &(*place)->next) {
        if (is_of(*place, remote_task->ns) && str_eq(str_bytes((*place)->name, (*place)->length), remote_task->lane))
            return *place;
    }
    if (remote_tasks->lane_count == MAX_LANES ||
        count_lanes(remote_tasks, remote_task->ns, false) == MAX_LANES_OF_A_NAMESPACE)
        return NULL;
    Lane *lane = *place = malloc(sizeof *lane + remote_task->lane.len);
    if (lane == NULL)
        return NULL;
    *lane = (Lane){
        .remote_tasks = remote_tasks, .ns = remote_task->ns, .end = &lane->first, .length = remote_task->lane.len};
    memcpy(lane->name, str_data(remote_task->lane), remote_task->lane.len);
    remote_tasks->lane_count++;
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
    lane->remote_tasks->waiting--;
    return first;
}

static void close_lane(Lane *lane)
{
    while (lane->first != NULL)
        free(take_first(lane));
    Lane **place = &lane->remote_tasks->lanes;
    while (*place != lane)
        place = &(*place)->next;
    *place = lane->next;
    lane->remote_tasks->lane_count--;
    free(lane);
}

static void *serve_lane(void *context);

static void start_thread(Lane *lane)
{
    RemoteTasks *remote_tasks = lane->remote_tasks;
    pthread_t thread;
    if (lane->has_thread || remote_tasks->is_stopping || remote_tasks->threads == MAX_THREADS ||
        count_lanes(remote_tasks, lane->ns, true) == MAX_THREADS_OF_A_NAMESPACE ||
        pthread_create(&thread, NULL, serve_lane, lane) != 0)
        return;
    pthread_detach(thread);
    lane->has_thread = true;
    remote_tasks->threads++;
}

/* Running */

static RESULT run_one(const Database *database, const Waiting *remote_task)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Txn *txn = NULL;
    GUARD(txn_begin(database, arena, STORE_MAY_BLOCK, &txn));
    return remote_task->run(txn, str_bytes(remote_task->subject, remote_task->length));
}

static void *serve_lane(void *context)
{
    Lane *lane = context;
    RemoteTasks *remote_tasks = lane->remote_tasks;
    HOLD_MUTEX(&remote_tasks->mutex);
    for (Result result = OK; result.kind != ERR_UNAVAILABLE && lane->first != NULL && !remote_tasks->is_stopping;) {
        Waiting *remote_task = take_first(lane);
        pthread_mutex_unlock(&remote_tasks->mutex);
        result = run_one(remote_tasks->database, remote_task);
        log_failure_origin("background", result);
        if (failed(result) && result.kind != ERR_NOT_ACTIVE)
            log_warn("background", "will try again: %s", error_message());
        free(remote_task);
        pthread_mutex_lock(&remote_tasks->mutex);
    }
    close_lane(lane);
    remote_tasks->threads--;
    for (Lane *other = remote_tasks->lanes; other != NULL; other = other->next)
        start_thread(other);
    pthread_cond_signal(&remote_tasks->thread_ended);
    return NULL;
}

typedef struct {
    RemoteTasks *remote_tasks;
    RemoteTask remote_task;
} Sending;

static void enqueue(void *context)
{
    const Sending *sending = context;
    const Str subject = sending->remote_task.subject;
    HOLD_MUTEX(&sending->remote_tasks->mutex);
    Lane *lane = lane_for(sending->remote_tasks, &sending->remote_task);
    if (lane == NULL)
        return;
    /* A lane always has room for one, so that crowded ones cannot shut the others out. */
    const bool has_room =
        lane->count == 0 || (lane->count < MAX_WAITING_IN_A_LANE && sending->remote_tasks->waiting < MAX_WAITING);
    Waiting *waiting = has_room ? malloc(sizeof *waiting + subject.len) : NULL;
    if (waiting != NULL) {
        *waiting = (Waiting){.run = sending->remote_task.run, .length = subject.len};
        memcpy(waiting->subject, str_data(subject), subject.len);
        *lane->end = waiting;
        lane->end = &waiting->next;
        lane->count++;
        sending->remote_tasks->waiting++;
    }
    start_thread(lane);
}

Result remote_task_send(Txn *txn, RemoteTask remote_task)
{
    Sending *sending = ARENA_NEW(txn->arena, Sending);
    ENSURE_ALLOCATED(sending);
    *sending = (Sending){txn->database->remote_tasks, remote_task};
    return txn_after_commit(txn, enqueue, sending);
}

Result remote_tasks_new(const Database *database, RemoteTasks **out)
{
    *out = malloc(sizeof **out);
    ENSURE_ALLOCATED(*out);
    **out = (RemoteTasks){database, PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER};
    return OK;
}

void remote_tasks_free(RemoteTasks *remote_tasks)
{
    if (remote_tasks == NULL)
        return;
    pthread_mutex_lock(&remote_tasks->mutex);
    remote_tasks->is_stopping = true;
    while (remote_tasks->threads > 0)
        pthread_cond_wait(&remote_tasks->thread_ended, &remote_tasks->mutex);
    while (remote_tasks->lanes != NULL)
        close_lane(remote_tasks->lanes);
    pthread_mutex_unlock(&remote_tasks->mutex);
    free(remote_tasks);
}
