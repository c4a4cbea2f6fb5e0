/* sys/seal, sys/unseal and sys/seal-status */
#include "seal/quorum.h"
#include "server/pipeline/pipeline.h"
#include "server/sys/routes.h"
#include "server/sys/shares.h"
#include "server/sys/status.h"

static RESULT read_seal_status(Request *request, Response *response)
{
    GUARD(txn_require_blocking(request->txn));
    const Node *node = request->origin->node;
    const Seal *seal = lifecycle_seal_in_use(node->lifecycle);
    ShareCounts counts;
    GUARD(quorum_counts(txn_store(request->txn), request->arena, seal, &counts));
    const UnsealProgress progress = lifecycle_unseal_progress(node->lifecycle, request->arena);

    Json *data = response_data(request, response);
    json_set_str(data, "type", str_of(seal->type));
    status_describe(node->lifecycle, lifecycle_state(node->lifecycle), data);
    json_set_int(data, "t", counts.threshold);
    json_set_int(data, "n", counts.shares);
    json_set_int(data, "progress", (int64_t)progress.count);
    json_set_str(data, "nonce", progress.nonce);
    json_set_bool(data, "recovery_seal", seal->automatic);
    if (seal->automatic)
        json_set_str(data, "recovery_seal_type", STR("shamir"));
    json_set_str(data, "commit_date", STR_EMPTY);
    json_set_bool(data, "migration", false);
    json_set_str(data, "storage_type", str_of(store_type(node->database.store)));
    return OK;
}

static RESULT offer_share(const Request *request, Lifecycle *lifecycle)
{
    ENSURE(field_str(request, "key").len > 0, ERR_INVALID,
           "'key' must be specified in request body as JSON, or 'reset' set to true");
    Str share;
    GUARD(share_from_request(request, &share));
    ENSURE(!field_bool(request, "migrate", false), ERR_INVALID, "seal migration is not supported");
    return lifecycle_offer_share(lifecycle, share);
}

static RESULT unseal(Request *request, Response *response)
{
    GUARD(txn_require_blocking(request->txn));
    Lifecycle *lifecycle = request->origin->node->lifecycle;
    if (field_bool(request, "reset", false)) {
        ENSURE(!lifecycle_is_unsealed(lifecycle), ERR_INVALID, "vault is unsealed");
        lifecycle_drop_shares(lifecycle);
    } else {
        GUARD(offer_share(request, lifecycle));
    }
    return read_seal_status(request, response);
}

static void seal_now(void *lifecycle)
{
    lifecycle_seal(lifecycle);
}

static RESULT seal_after_commit(Request *request, UNUSED Response *response)
{
    GUARD(txn_require_blocking(request->txn));
    return txn_after_commit(request->txn, seal_now, request->origin->node->lifecycle);
}

static const Field UNSEAL_FIELDS[] = {
    {"key", FIELD_STRING, "One share of the unseal key, or of the recovery key, in hex or base64."},
    {"reset", FIELD_BOOL, "Drops the shares that have been offered so far."},
    {"migrate", FIELD_BOOL, "Not supported: must be false."},
    {0},
};

const Route SEAL_ROUTES[] = {
    {"seal-status", "Reports the seal's type, its shares and how far unsealing has come.",
     ROUTE_WHILE_SEALED | ROUTE_BARE_REPLY, .read = read_seal_status},
    {"unseal", "Takes one key share, and unseals the server once there are enough.",
     ROUTE_WHILE_SEALED | ROUTE_BARE_REPLY | ROUTE_ROOT_NAMESPACE, UNSEAL_FIELDS, .write = unseal},
    {"seal", "Seals the server: it wipes its keys and serves nothing until it is unsealed.",
     ROUTE_SUDO | ROUTE_ROOT_NAMESPACE | ROUTE_THIS_NODE, .write = seal_after_commit},
    {0},
};
