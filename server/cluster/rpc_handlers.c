/* Finds the handler for a message that has come to the active node. */
#include "server/cluster/internal.h"

static const RpcHandler OWN_HANDLERS[] = {
    {RPC_READ_INDEX, answer_read_index},
    {RPC_HEARTBEAT, answer_heartbeat},
    {RPC_ROOT_KEY, answer_root_key},
    {NULL},
};

static const RpcHandler *find_handler(const RpcHandler *handlers, Str kind)
{
    for (const RpcHandler *handler = handlers; handler->kind != NULL; handler++) {
        if (str_is(kind, handler->kind))
            return handler;
    }
    return NULL;
}

Result answer_message(Cluster *cluster, Arena *arena, Str kind, RpcMessage message, RpcMessage *out)
{
    const RpcHandler *handler = find_handler(OWN_HANDLERS, kind);
    if (handler != NULL)
        return handler->answer(cluster, arena, message, out);
    handler = find_handler(cluster->rpc_handlers, kind);
    ENSURE(handler != NULL, ERR_UNSUPPORTED, "the active node does not know this kind of message");
    return handler->answer(cluster->rpc_context, arena, message, out);
}
