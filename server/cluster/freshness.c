#include "server/cluster/freshness.h"

#include "server/cluster/internal.h"

#define READ_INDEX_TIME (2 * SECOND)
/* A replica's log usually arrives just after the answer does. */
#define CATCH_UP_TIME (25 * MILLISECOND)
#define CATCH_UP_PAUSE (2 * MILLISECOND)

Bookmark cluster_bookmark(Cluster *cluster)
{
    return postgres_bookmark(cluster->postgres);
}

Result answer_read_index(void *context, Arena *arena, UNUSED RpcMessage message, RpcMessage *out)
{
    Cluster *cluster = context;
    /* Include a commit that is still in flight: another standby may already have shown it to a client. */
    const Position sent = store_head_in_doubt(cluster->database->store);
    out->body = bookmark_encode(arena, postgres_bookmark_through(cluster->postgres, sent));
    return arena_check(arena);
}

bool cluster_has_reached(Cluster *cluster, Bookmark bookmark)
{
    return store_head(cluster->database->store) >= postgres_position_of(cluster->postgres, bookmark);
}

bool cluster_await(Cluster *cluster, Bookmark bookmark, Duration time)
{
    const Duration deadline = clock_monotonic() + time;
    for (Duration pause = 0; !cluster_has_reached(cluster, bookmark); pause = CATCH_UP_PAUSE) {
        if (pause > 0 && clock_monotonic() >= deadline)
            return false;
        clock_sleep(pause);
        if (failed(store_catch_up(cluster->database->store)))
            return false;
    }
    return true;
}

static bool ask_and_catch_up(Cluster *cluster)
{
    SCOPED(arena_free) Arena *arena = arena_new(2048);
    RpcMessage answer;
    Bookmark bookmark;
    return arena != NULL &&
           !failed(cluster_call(cluster, arena, RPC_READ_INDEX, (RpcMessage){0}, READ_INDEX_TIME, &answer)) &&
           bookmark_decode(answer.body, &bookmark) && cluster_await(cluster, bookmark, CATCH_UP_TIME);
}

bool cluster_confirm_current(Cluster *cluster)
{
    ReadIndex *read_index = &cluster->read_index;
    HOLD_MUTEX(&read_index->mutex);
    /* A query that is in flight may have been answered before this call began, so wait for the next one. */
    const uint64_t needed = read_index->begun + 1;
    while (read_index->ended < needed) {
        if (read_index->begun > read_index->ended) {
            pthread_cond_wait(&read_index->answered, &read_index->mutex);
            continue;
        }
        const uint64_t number = ++read_index->begun;
        pthread_mutex_unlock(&read_index->mutex);
        const bool is_fresh = ask_and_catch_up(cluster);
        pthread_mutex_lock(&read_index->mutex);
        read_index->ended = number;
        read_index->confirmed = is_fresh ? number : read_index->confirmed;
        pthread_cond_broadcast(&read_index->answered);
    }
    return read_index->confirmed >= needed;
}

bool cluster_is_current_within(const Cluster *cluster, Duration staleness)
{
    return cluster->fresh_as_of > clock_monotonic() - staleness;
}
