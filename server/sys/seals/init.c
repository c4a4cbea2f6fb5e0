/* `sys/init`: initialises the server, and returns its key shares and root token. */
#include "server/lifecycle/lifecycle.h"
#include "server/pipeline/pipeline.h"
#include "server/sys/routes.h"
#include "server/sys/seals/share_collection.h"
#include "server/sys/seals/share_fields.h"

static RESULT read_initialised(Request *request, Response *response)
{
    json_set_bool(response_data(request, response), "initialized",
                  lifecycle_is_initialised(request->origin->services->lifecycle));
    return OK;
}

typedef struct {
    const char *shares;
    const char *threshold;
} CountFields;

static const CountFields SECRET_COUNTS = {"secret_shares", "secret_threshold"};
static const CountFields RECOVERY_COUNTS = {"recovery_shares", "recovery_threshold"};

static ShareCounts counts_in(const Request *request, CountFields fields)
{
    return (ShareCounts){field_int(request, fields.shares, 0), field_int(request, fields.threshold, 0)};
}

static RESULT refuse_counts(const Request *request, const Seal *seal, CountFields fields)
{
    StrList sent = {0};
    if (field_int(request, fields.shares, 0) != 0)
        strlist_add(request->arena, &sent, str_of(fields.shares));
    if (field_int(request, fields.threshold, 0) != 0)
        strlist_add(request->arena, &sent, str_of(fields.threshold));
    const Str names = strlist_join(request->arena, sent, STR(","));
    ENSURE(sent.count == 0, ERR_INVALID, "parameters %.*s not applicable to seal type %s", STR_ARG(names), seal->type);
    return OK;
}

static RESULT initialise(Request *request, Response *response)
{
    Lifecycle *lifecycle = request->origin->services->lifecycle;
    StoredSeals stored_seals;
    GUARD(request_stored_seals(request, &stored_seals));
    const Seal *seal = stored_seals_main(&stored_seals)->seal;
    if (seal->automatic)
        GUARD(refuse_counts(request, seal, SECRET_COUNTS));
    if (!seal_set_has_automatic(stored_seals.set))
        GUARD(refuse_counts(request, seal, RECOVERY_COUNTS));
    GUARD(refuse_pgp(request, "pgp_keys"));
    GUARD(refuse_pgp(request, "recovery_pgp_keys"));
    GUARD(refuse_pgp(request, "root_token_pgp_key"));

    const InitOptions options = {.counts = {counts_in(request, SECRET_COUNTS), counts_in(request, RECOVERY_COUNTS)}};
    InitResult result;
    GUARD(lifecycle_initialise(lifecycle, request->arena, &options, &result));

    Json *data = response_data(request, response);
    shares_to_json(request->arena, data, "keys", result.shares.unseal);
    if (result.shares.recovery.count > 0)
        shares_to_json(request->arena, data, "recovery_keys", result.shares.recovery);
    json_set_str(data, "root_token", result.root_token);
    return OK;
}

static const Field INIT_FIELDS[] = {
    {"secret_shares", FIELD_INT, "Under Shamir's seal, how many shares of the unseal key to make."},
    {"secret_threshold", FIELD_INT, "How many of those shares it takes to unseal."},
    {"recovery_shares", FIELD_INT, "Under an automatic seal, how many shares of the recovery key to make; may be 0."},
    {"recovery_threshold", FIELD_INT, "How many of those shares make up the recovery key."},
    {"stored_shares", FIELD_INT, "Has no effect.", FIELD_DEPRECATED},
    {"pgp_keys", FIELD_STRINGS, "Not supported: must be empty."},
    {"recovery_pgp_keys", FIELD_STRINGS, "Not supported: must be empty."},
    {"root_token_pgp_key", FIELD_STRING, "Not supported: must be empty."},
    {0},
};

const Route INIT_ROUTES[] = {
    {"init", "Tells whether the server is initialized, or initializes it and returns its shares and root token.",
     ROUTE_WHILE_SEALED | ROUTE_BARE_REPLY | ROUTE_ROOT_NAMESPACE, INIT_FIELDS, .read = read_initialised,
     .write = initialise},
    {0},
};
