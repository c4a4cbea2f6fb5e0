#include "api/tasks/remote_tasks.h"

#include <openssl/crypto.h>
#include <stdlib.h>

#include "api/records/txn_internal.h"
#include "base/log.h"

#define MAX_THREADS 64
#define MAX_THREADS_PER_NAMESPACE 8
#define MAX_DESTINATIONS 1024
#define MAX_DESTINATIONS_PER_NAMESPACE 64
#define MAX_WAITING_PER_DESTINATION 4096
#define MAX_WAITING 65536
#define SHORTEST_RETRY SECOND
#define LONGEST_RETRY (5 * MINUTE)

typedef struct QueuedTask {
    struct QueuedTask *next;
    Result (*run)(Txn *txn, Str subject);
    size_t length;
    char subject[];
} QueuedTask;

typedef struct Destination {
    struct Destination *next;
    RemoteTasks *remote_tasks;
    NamespaceId ns;
    bool has_thread;
    QueuedTask *first;
    QueuedTask **end;
    size_t count;
    size_t length;
    char name[];
} Destination;

struct RemoteTasks {
    const Database *database;
    pthread_mutex_t mutex;
    pthread_cond_t thread_ended;
    Destination *destinations; /* the oldest first */
    size_t destination_count;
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

/* Each destination has a queue of tasks and at most one thread. All of this part runs with the mutex held. */

static bool is_in_namespace(const Destination *destination, NamespaceId ns)
{
    return memcmp(destination->ns.bytes, ns.bytes, sizeof ns.bytes) == 0;
}

static size_t count_destinations(const RemoteTasks *remote_tasks, NamespaceId ns, bool only_with_thread)
{
    size_t count = 0;
    for (const Destination *destination = remote_tasks->destinations; destination != NULL;
         destination = destination->next)
        count += is_in_namespace(destination, ns) && (destination->has_thread || !only_with_thread);
    return count;
}

/* NULL if there is no room. */
static Destination *destination_for(RemoteTasks *remote_tasks, const RemoteTask *remote_task)
{
    Destination **place = &remote_tasks->destinations;
    for (; *place != NULL; place = &(*place)->next) {
        if (is_in_namespace(*place, remote_task->ns) &&
            str_eq(str_bytes((*place)->name, (*place)->length), remote_task->destination))
            return *place;
    }
    if (remote_tasks->destination_count == MAX_DESTINATIONS ||
        count_destinations(remote_tasks, remote_task->ns, false) == MAX_DESTINATIONS_PER_NAMESPACE)
        return NULL;
    Destination *destination = *place = malloc(sizeof *destination + remote_task->destination.len);
    if (destination == NULL)
        return NULL;
    *destination = (Destination){.remote_tasks = remote_tasks,
                                 .ns = remote_task->ns,
                                 .end = &destination->first,
                                 .length = remote_task->destination.len};
    memcpy(destination->name, str_data(remote_task->destination), remote_task->destination.len);
    remote_tasks->destination_count++;
    return destination;
}

/* The caller frees it. NULL if none waits. */
static QueuedTask *take_first(Destination *destination)
{
    QueuedTask *first = destination->first;
    if (first == NULL)
        return NULL;
    destination->first = first->next;
    if (destination->first == NULL)
        destination->end = &destination->first;
    destination->count--;
    destination->remote_tasks->waiting--;
    return first;
}

static void close_destination(Destination *destination)
{
    while (destination->first != NULL)
        free(take_first(destination));
    Destination **place = &destination->remote_tasks->destinations;
    while (*place != destination)
        place = &(*place)->next;
    *place = destination->next;
    destination->remote_tasks->destination_count--;
    free(destination);
}

static void *serve_destination(void *context);

static void start_thread(Destination *destination)
{
    RemoteTasks *remote_tasks = destination->remote_tasks;
    pthread_t thread;
    if (destination->has_thread || remote_tasks->is_stopping || remote_tasks->threads == MAX_THREADS ||
        count_destinations(remote_tasks, destination->ns, true) == MAX_THREADS_PER_NAMESPACE ||
        pthread_create(&thread, NULL, serve_destination, destination) != 0)
        return;
    pthread_detach(thread);
    destination->has_thread = true;
    remote_tasks->threads++;
}

/* Running */

static RESULT run_one(const Database *database, const QueuedTask *remote_task)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Txn *txn = NULL;
    GUARD(txn_begin(database, arena, STORE_MAY_BLOCK, &txn));
    return remote_task->run(txn, str_bytes(remote_task->subject, remote_task->length));
}

static void *serve_destination(void *context)
{
    Destination *destination = context;
    RemoteTasks *remote_tasks = destination->remote_tasks;
    HOLD_MUTEX(&remote_tasks->mutex);
    for (Result result = OK;
         result.kind != ERR_UNAVAILABLE && destination->first != NULL && !remote_tasks->is_stopping;) {
        QueuedTask *remote_task = take_first(destination);
        pthread_mutex_unlock(&remote_tasks->mutex);
        result = run_one(remote_tasks->database, remote_task);
        log_failure_origin("background", result);
        if (failed(result) && result.kind != ERR_NOT_ACTIVE)
            log_warn("background", "will try again: %s", error_message());
        free(remote_task);
        pthread_mutex_lock(&remote_tasks->mutex);
    }
    OPENSSL_thread_stop(); /* nobody joins this thread, so the process may end before it does */
    close_destination(destination);
    remote_tasks->threads--;
    for (Destination *other = remote_tasks->destinations; other != NULL; other = other->next)
        start_thread(other);
    pthread_cond_signal(&remote_tasks->thread_ended);
    return NULL;
}

typedef struct {
    RemoteTasks *remote_tasks;
    RemoteTask remote_task;
} Submission;

static void enqueue(void *context)
{
    const Submission *submission = context;
    const Str subject = submission->remote_task.subject;
    HOLD_MUTEX(&submission->remote_tasks->mutex);
    Destination *destination = destination_for(submission->remote_tasks, &submission->remote_task);
    if (destination == NULL)
        return;
    /* A destination always has room for one task, so that busy ones cannot shut the others out. */
    const bool has_room = destination->count == 0 || (destination->count < MAX_WAITING_PER_DESTINATION &&
                                                      submission->remote_tasks->waiting < MAX_WAITING);
    QueuedTask *waiting = has_room ? malloc(sizeof *waiting + subject.len) : NULL;
    if (waiting != NULL) {
        *waiting = (QueuedTask){.run = submission->remote_task.run, .length = subject.len};
        memcpy(waiting->subject, str_data(subject), subject.len);
        *destination->end = waiting;
        destination->end = &waiting->next;
        destination->count++;
        submission->remote_tasks->waiting++;
    }
    start_thread(destination);
}

Result remote_task_send(Txn *txn, RemoteTask remote_task)
{
    Submission *submission = ARENA_NEW(txn->arena, Submission);
    ENSURE_ALLOCATED(submission);
    *submission = (Submission){txn->database->remote_tasks, remote_task};
    return txn_after_commit(txn, enqueue, submission);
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
    while (remote_tasks->destinations != NULL)
        close_destination(remote_tasks->destinations);
    pthread_mutex_unlock(&remote_tasks->mutex);
    free(remote_tasks);
}
