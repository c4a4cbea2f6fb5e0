/* sys/key-status and sys/rotate */
#include "server/pipeline/pipeline.h"
#include "server/sys/routes.h"

static RESULT read_key_status(Request *request, Response *response)
{
    Barrier *barrier = request->origin->node->database.barrier;
    Terms terms;
    GUARD(barrier_terms(barrier, txn_store(request->txn), request->arena, &terms));
    const TermFacts newest = terms.items[terms.count - 1];
    Json *data = response_data(request, response);
    json_set_int(data, "term", newest.number);
    json_set_str(data, "install_time", time_format(request->arena, newest.created));
    json_set_int(data, "encryptions", (int64_t)barrier_encryptions(barrier, newest.number, 0));
    return OK;
}

static void install_new_term(void *barrier)
{
    if (failed(barrier_reload(barrier)))
        log_error("core", "the new encryption key is stored, but not in use yet: %s", error_message());
    else
        log_info("core", "installed new encryption key");
}

static RESULT rotate(Request *request, UNUSED Response *response)
{
    Barrier *barrier = request->origin->node->database.barrier;
    GUARD(barrier_rotate(barrier, txn_store(request->txn), request->arena));
    return txn_after_commit(request->txn, install_new_term, barrier);
}

#define ROTATE_HELP "Adds a key to the keyring. It encrypts what is written from now on; older keys still decrypt."

const Route KEYRING_ROUTES[] = {
    {"key-status", "Describes the key that encrypts what is written now.",
     ROUTE_ROOT_NAMESPACE | ROUTE_DATA_AT_TOP | ROUTE_ACTIVE_NODE, .read = read_key_status},
    {"rotate", ROTATE_HELP, ROUTE_SUDO | ROUTE_ROOT_NAMESPACE, .write = rotate},
    {"rotate/keyring", ROTATE_HELP, ROUTE_SUDO | ROUTE_ROOT_NAMESPACE, .write = rotate},
    {0},
};
