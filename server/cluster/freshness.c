#include "server/cluster/freshness.h"

#include "server/cluster/internal.h"

#define QUESTION_TIME (2 * SECOND)
/* A replica's log usually arrives just after the answer does. */
#define CATCH_UP_TIME (25 * MILLISECOND)
#define CATCH_UP_PAUSE (2 * MILLISECOND)

Bookmark cluster_bookmark(Cluster *cluster)
{
    return postgres_bookmark(cluster->postgres);
}

Result answer_question(void *context, Arena *arena, UNUSED RpcMessage message, RpcMessage *out)
{
    Cluster *cluster = context;
    /* Another standby may have shown the commit under way already. */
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
           !failed(cluster_call(cluster, arena, "question", (RpcMessage){0}, QUESTION_TIME, &answer)) &&
           bookmark_decode(answer.body, &bookmark) && cluster_await(cluster, bookmark, CATCH_UP_TIME);
}

bool cluster_confirm_current(Cluster *cluster)
{
    Question *question = &cluster->question;
    HOLD_MUTEX(&question->mutex);
    /* One that is under way may have been answered before this call began. */
    const uint64_t needed = question->begun + 1;
    while (question->ended < needed) {
        if (question->begun > question->ended) {
            pthread_cond_wait(&question->answered, &question->mutex);
            continue;
        }
        const uint64_t number = ++question->begun;
        pthread_mutex_unlock(&question->mutex);
        const bool is_current = ask_and_catch_up(cluster);
        pthread_mutex_lock(&question->mutex);
        question->ended = number;
        question->confirmed = is_current ? number : question->confirmed;
        pthread_cond_broadcast(&question->answered);
    }
    return question->confirmed >= needed;
}

bool cluster_is_current_within(const Cluster *cluster, Duration staleness)
{
    return cluster->current_as_of > clock_monotonic() - staleness;
}
