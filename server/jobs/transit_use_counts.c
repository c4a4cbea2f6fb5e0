#include "server/jobs/transit_use_counts.h"

#include "base/log.h"
#include "engines/transit/keys/use_counts.h"

#define SEND_TIMEOUT (2 * SECOND)

/* Counts that may have arrived are not sent again. */
static RESULT send_to_active(Cluster *cluster)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    const Json *counts = use_counts_drain(arena);
    if (json_count(counts) == 0)
        return OK;
    RpcMessage answer;
    const Result result =
        cluster_call(cluster, arena, RPC_TRANSIT_USE_COUNTS, (RpcMessage){counts}, SEND_TIMEOUT, &answer);
    if (result.kind == ERR_NOT_ACTIVE)
        use_counts_merge(counts);
    return result;
}

void transit_use_counts_flush(const JobContext *job)
{
    if (!lifecycle_is_unsealed(job->lifecycle))
        return;
    const Result result =
        cluster_is_active(job->cluster) ? use_counts_flush(job->database) : send_to_active(job->cluster);
    log_failure_origin("background", result);
    if (failed(result) && result.kind != ERR_UNAVAILABLE && result.kind != ERR_MOVING && result.kind != ERR_NOT_ACTIVE)
        log_error("background", "cannot store the uses of transit keys: %s", error_message());
}

Result transit_use_counts_answer(UNUSED void *context, UNUSED Arena *arena, RpcMessage message, RpcMessage *out)
{
    use_counts_merge(message.head);
    *out = (RpcMessage){0};
    return OK;
}
