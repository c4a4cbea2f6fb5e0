#include "engines/database/connection_lock.h"

#define MAX_WAIT (15 * SECOND)
#define MAX_PER_CONNECTION 48
#define MAX_PER_NAMESPACE 64
#define MAX_BEFORE_NONE_WAITS 128

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t queue_changed;
static ConnectionLock *queue; /* locks that are held and locks that are awaited, in order of arrival */

static void prepare(void)
{
    clock_cond_init(&queue_changed);
}

typedef struct {
    size_t all;
    size_t of_namespace;
    size_t of_connection;
} EarlierLocks;

static EarlierLocks count_earlier(const ConnectionLock *lock)
{
    EarlierLocks earlier = {0};
    for (const ConnectionLock *other = queue; other != NULL && other != lock; other = other->next) {
        const bool is_same_namespace = memcmp(other->ns.bytes, lock->ns.bytes, sizeof lock->ns.bytes) == 0;
        earlier.all++;
        earlier.of_namespace += is_same_namespace;
        earlier.of_connection +=
            is_same_namespace && other->area == lock->area && str_eq(other->connection, lock->connection);
    }
    return earlier;
}

/* The link of the queue that points to the lock, or the link at the queue's end if the lock is not in it. */
static ConnectionLock **link_to(const ConnectionLock *lock)
{
    ConnectionLock **link = &queue;
    while (*link != NULL && *link != lock)
        link = &(*link)->next;
    return link;
}

static void leave_queue(const ConnectionLock *lock)
{
    ConnectionLock **link = link_to(lock);
    if (*link == NULL)
        return;
    *link = lock->next;
    pthread_cond_broadcast(&queue_changed);
}

Result connection_lock_acquire(ConnectionLock *lock, View storage, Str connection)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, prepare);
    GUARD(txn_require_blocking(storage.txn));
    *lock = (ConnectionLock){storage.ns->id, storage.area, connection};

    HOLD_MUTEX(&mutex);
    const EarlierLocks earlier = count_earlier(lock);
    ENSURE(earlier.of_namespace < MAX_PER_NAMESPACE && earlier.of_connection < MAX_PER_CONNECTION &&
               (earlier.of_connection == 0 || earlier.all < MAX_BEFORE_NONE_WAITS),
           ERR_UNAVAILABLE, "too many requests are waiting for the database");
    *link_to(lock) = lock;
    const Duration deadline = clock_monotonic() + MAX_WAIT;
    while (count_earlier(lock).of_connection > 0) {
        if (!clock_wait_until(&queue_changed, &mutex, deadline)) {
            leave_queue(lock);
            return FAIL(ERR_UNAVAILABLE, "the database is still busy with earlier requests");
        }
    }
    return OK;
}

void connection_lock_release(ConnectionLock *lock)
{
    HOLD_MUTEX(&mutex);
    leave_queue(lock);
}
