#include "engines/database/connection_lock.h"

#define LONGEST_WAIT (15 * SECOND)
#define MAX_OF_A_CONNECTION 48
#define MAX_OF_A_NAMESPACE 64
#define MAX_BEFORE_NONE_WAITS 128

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t line_moved;
static Turn *line; /* those held and those awaited, in the order of arrival */

static void prepare(void)
{
    clock_cond_init(&line_moved);
}

typedef struct {
    size_t all;
    size_t of_namespace;
    size_t of_connection;
} Ahead;

static Ahead count_ahead(const Turn *turn)
{
    Ahead ahead = {0};
    for (const Turn *other = line; other != NULL && other != turn; other = other->next) {
        const bool is_neighbour = memcmp(other->ns.bytes, turn->ns.bytes, sizeof turn->ns.bytes) == 0;
        ahead.all++;
        ahead.of_namespace += is_neighbour;
        ahead.of_connection += is_neighbour && other->area == turn->area && str_eq(other->connection, turn->connection);
    }
    return ahead;
}

/* Where the line points to the turn, or else its end. */
static Turn **place_of(const Turn *turn)
{
    Turn **place = &line;
    while (*place != NULL && *place != turn)
        place = &(*place)->next;
    return place;
}

static void leave_line(const Turn *turn)
{
    Turn **place = place_of(turn);
    if (*place == NULL)
        return;
    *place = turn->next;
    pthread_cond_broadcast(&line_moved);
}

Result turn_take(Turn *turn, View storage, Str connection)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, prepare);
    GUARD(txn_require_blocking(storage.txn));
    *turn = (Turn){storage.ns->id, storage.area, connection};

    HOLD_MUTEX(&mutex);
    const Ahead ahead = count_ahead(turn);
    ENSURE(ahead.of_namespace < MAX_OF_A_NAMESPACE && ahead.of_connection < MAX_OF_A_CONNECTION &&
               (ahead.of_connection == 0 || ahead.all < MAX_BEFORE_NONE_WAITS),
           ERR_UNAVAILABLE, "too many requests are waiting for the database");
    *place_of(turn) = turn;
    const Duration deadline = clock_monotonic() + LONGEST_WAIT;
    while (count_ahead(turn).of_connection > 0) {
        if (!clock_wait_until(&line_moved, &mutex, deadline)) {
            leave_line(turn);
            return FAIL(ERR_UNAVAILABLE, "the database is still busy with earlier requests");
        }
    }
    return OK;
}

void turn_give_up(Turn *turn)
{
    HOLD_MUTEX(&mutex);
    leave_line(turn);
}
