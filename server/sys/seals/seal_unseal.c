#include "server/sys/seals/seal_unseal.h"

#include "api/version.h"
#include "server/pipeline/pipeline.h"
#include "server/sys/routes.h"
#include "server/sys/seals/share_collection.h"
#include "server/sys/seals/share_fields.h"

void status_describe(const Lifecycle *lifecycle, NodeState state, Json *data)
{
    json_set_bool(data, "initialized", state != NODE_UNINITIALISED);
    json_set_bool(data, "sealed", state != NODE_UNSEALED);
    json_set_str(data, "version", STR(OPENBAO_VERSION));
    json_set_str(data, "coffer_version", STR(COFFER_VERSION));
    const ClusterIdentity cluster = lifecycle_cluster(lifecycle);
    if (state == NODE_UNSEALED && cluster.id.len > 0) {
        json_set_str(data, "cluster_name", cluster.name);
        json_set_str(data, "cluster_id", cluster.id);
    }
}

typedef struct {
    const Request *request;
    Json *data;
} Report;

static RESULT describe(StoredSeals *stored_seals, void *context)
{
    const Report *report = context;
    const Request *request = report->request;
    const Services *services = request->origin->services;
    UnsealProgress progress = seal_progress(stored_seals->set, request->arena);
    const Str asked = field_str(request, "seal");
    const SealEntry *entry = stored_seals_main(stored_seals);
    if (asked.len > 0)
        GUARD(stored_seals_find(stored_seals, asked, &entry));
    else if (failed(stored_seals_find(stored_seals, progress.seal, &entry)))
        entry = stored_seals_main(stored_seals);
    if (!str_eq(entry->name, progress.seal))
        progress = (UnsealProgress){0, STR_EMPTY, STR_EMPTY};
    const ShareCounts counts =
        quorum_of_seal(stored_seals, stored_seals->migrates_from != NULL ? stored_seals->migrates_from : entry).counts;

    Json *data = report->data;
    json_set_str(data, "type", str_copy(request->arena, entry->type));
    status_describe(services->lifecycle, lifecycle_state(services->lifecycle), data);
    json_set_int(data, "t", counts.threshold);
    json_set_int(data, "n", counts.shares);
    json_set_int(data, "progress", (int64_t)progress.count);
    json_set_str(data, "nonce", progress.nonce);
    json_set_bool(data, "recovery_seal", !entry_is_shamir(entry));
    if (!entry_is_shamir(entry))
        json_set_str(data, "recovery_seal_type", STR("shamir"));
    json_set_str(data, "commit_date", STR_EMPTY);
    json_set_bool(data, "migration", stored_seals->migrates_from != NULL);
    json_set_str(data, "storage_type", str_of(store_type(services->database->store)));
    return OK;
}

/* Reads in a transaction of its own: an unseal may have migrated the seals since the request's transaction began. */
static RESULT read_seal_status(Request *request, Response *response)
{
    GUARD(txn_require_blocking(request->txn));
    Report report = {request, response_data(request, response)};
    return lifecycle_with_stored_seals(request->origin->services->lifecycle, describe, &report);
}

static RESULT offer_share(const Request *request, Lifecycle *lifecycle)
{
    ENSURE(field_str(request, "key").len > 0, ERR_INVALID,
           "'key' must be specified in request body as JSON, or 'reset' set to true");
    ShareOffer offer = {.seal = field_str(request, "seal"), .migrate = field_bool(request, "migrate", false)};
    GUARD(share_from_request(request, &offer.share));
    return lifecycle_offer_share(lifecycle, &offer);
}

static RESULT unseal(Request *request, Response *response)
{
    GUARD(txn_require_blocking(request->txn));
    Lifecycle *lifecycle = request->origin->services->lifecycle;
    if (field_bool(request, "reset", false)) {
        ENSURE(!lifecycle_is_unsealed(lifecycle), ERR_INVALID, "vault is unsealed");
        seal_drop_shares(lifecycle_seals(lifecycle));
    } else {
        GUARD(offer_share(request, lifecycle));
    }
    return error_context(read_seal_status(request, response), "the request was carried out, but its answer failed");
}

static void seal_now(void *lifecycle)
{
    lifecycle_seal(lifecycle);
}

static RESULT seal_after_commit(Request *request, UNUSED Response *response)
{
    GUARD(txn_require_blocking(request->txn));
    return txn_after_commit(request->txn, seal_now, request->origin->services->lifecycle);
}

static const Field SEAL_FIELDS[] = {
    {"seal", FIELD_STRING, "A seal's name. By default the first Shamir seal, or else the first automatic one."},
    {0},
};

static const Field UNSEAL_FIELDS[] = {
    {"key", FIELD_STRING, "One share of the unseal key, or of the recovery key, in hex or base64."},
    {"reset", FIELD_BOOL, "Drops the shares that have been offered so far."},
    {"migrate", FIELD_BOOL, "Must be set while a seal migration is pending, and only then."},
    {0},
};

const Route SEAL_ROUTES[] = {
    {"seal-status", "Reports the seal's type, its shares and how far unsealing has come.",
     ROUTE_WHILE_SEALED | ROUTE_BARE_REPLY, SEAL_FIELDS, .read = read_seal_status},
    {"unseal", "Takes one key share, and unseals the server once there are enough.",
     ROUTE_WHILE_SEALED | ROUTE_BARE_REPLY | ROUTE_ROOT_NAMESPACE, UNSEAL_FIELDS, SEAL_FIELDS, .write = unseal},
    {"seal", "Seals the server: it wipes its keys and serves nothing until it is unsealed.",
     ROUTE_SUDO | ROUTE_ROOT_NAMESPACE | ROUTE_THIS_NODE, .write = seal_after_commit},
    {0},
};
