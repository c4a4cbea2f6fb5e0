/* `sys/seals`, `sys/init/:name` and `sys/seal-backend-status`: listing, adding and removing individual seals. */
#include "seal/seal_changes.h"
#include "seal/seal_health.h"
#include "server/pipeline/canonical_path.h"
#include "server/sys/routes.h"
#include "server/sys/seals/share_collection.h"
#include "server/sys/seals/share_fields.h"

static void describe_health(Arena *arena, Json *data, bool is_healthy, Time unhealthy_since)
{
    json_set_bool(data, "healthy", is_healthy);
    if (unhealthy_since != 0)
        json_set_str(data, "unhealthy_since", time_format(arena, unhealthy_since));
}

static Json *describe_backend(Arena *arena, const SealEntry *entry)
{
    Json *backend = json_new_object(arena);
    json_set_str(backend, "name", entry->name);
    json_set_bool(backend, "configured", entry->seal != NULL);
    json_set_bool(backend, "disabled", entry->seal != NULL && entry->seal->disabled);
    const Time since = entry->state.unhealthy_since;
    describe_health(arena, backend, entry->seal != NULL && since == 0, since);
    return backend;
}

static RESULT read_backend_status(Request *request, Response *response)
{
    StoredSeals stored_seals;
    GUARD(request_stored_seals(request, &stored_seals));
    Json *backends = json_new_array(request->arena);
    Time earliest = 0;
    STORED_SEALS_EACH (entry, &stored_seals) {
        json_push(backends, describe_backend(request->arena, entry));
        const Time since = entry_is_enabled(entry) ? entry->state.unhealthy_since : 0;
        earliest = since != 0 && (earliest == 0 || since < earliest) ? since : earliest;
    }
    Json *data = response_data(request, response);
    describe_health(request->arena, data, earliest == 0, earliest);
    json_set_bool(data, "fully_wrapped", seal_is_fully_wrapped(&stored_seals));
    json_set(data, "backends", backends);
    return OK;
}

static RESULT list_seals(Request *request, Response *response)
{
    StoredSeals stored_seals;
    GUARD(request_stored_seals(request, &stored_seals));
    StrList names = {0};
    Json *key_info = json_new_object(request->arena);
    STORED_SEALS_EACH (entry, &stored_seals) {
        if (strlist_has(names, entry->name))
            continue;
        Json *info = describe_backend(request->arena, entry);
        json_set_str(info, "type", entry->type);
        if (entry->seal != NULL)
            json_set_int(info, "priority", entry->seal->priority);
        json_set_bool(info, "initialized", entry->slot != NULL);
        json_set_bool(info, "wrapped", entry_is_wrapped(entry));
        json_set_int(info, "n", quorum_of_seal(&stored_seals, entry).counts.shares);
        json_set_int(info, "t", quorum_of_seal(&stored_seals, entry).counts.threshold);
        strlist_add(request->arena, &names, entry->name);
        json_set_key(key_info, entry->name, info);
    }
    strlist_sort(&names);
    response_list(request, response, names, key_info);
    return OK;
}

/* A block's name may have slashes at its ends, or repeated ones, which a request's path has lost. */
static RESULT named_seal(const Request *request, const StoredSeals *stored_seals, Str *out)
{
    const Str asked = str_trim_byte(field_str(request, "name"), '/');
    bool is_found = false;
    *out = field_str(request, "name");
    STORED_SEALS_EACH (entry, stored_seals) {
        Str in_path;
        if (failed(path_canonical(request->arena, str_trim_byte(entry->name, '/'), &in_path)) ||
            !str_eq(in_path, asked))
            continue;
        ENSURE(!is_found || str_eq(*out, entry->name), ERR_INVALID, "two seals' names differ only in their slashes");
        is_found = true;
        *out = entry->name;
    }
    return arena_check(request->arena);
}

static RESULT add_seal(Request *request, Response *response)
{
    GUARD(refuse_pgp(request, "pgp_keys"));
    StoredSeals stored_seals;
    GUARD(request_stored_seals(request, &stored_seals));
    StrList shares;
    Str name;
    GUARD(named_seal(request, &stored_seals, &name));
    GUARD(seal_add(&stored_seals, name, share_counts_from_request(request), &shares));
    if (shares.count > 0)
        shares_to_json(request->arena, response_data(request, response), "keys", shares);
    return request_seals_changed(request, "seal initialized");
}

static RESULT remove_seal(Request *request, UNUSED Response *response)
{
    StoredSeals stored_seals;
    GUARD(request_stored_seals(request, &stored_seals));
    Str name;
    GUARD(named_seal(request, &stored_seals, &name));
    GUARD(seal_remove(&stored_seals, name));
    return request_seals_changed(request, "seal removed");
}

static const Field NAME_FIELDS[] = {
    {"name", FIELD_STRING, "The seal's name."},
    {0},
};

static const Field ADD_FIELDS[] = {
    {"secret_shares", FIELD_INT, "For a Shamir seal, how many shares of its unseal key to make."},
    {"secret_threshold", FIELD_INT, "How many of those shares it takes to unseal."},
    {"pgp_keys", FIELD_STRINGS, "Not supported: must be empty."},
    {0},
};

#define ON_ACTIVE_NODE (ROUTE_ROOT_NAMESPACE | ROUTE_ACTIVE_NODE)

const Route SEAL_MANAGEMENT_ROUTES[] = {
    {"seal-backend-status", "Reports this node's view of each seal's health.",
     ROUTE_WHILE_SEALED | ROUTE_BARE_REPLY | ROUTE_ROOT_NAMESPACE, .read = read_backend_status},
    {"seals", "Lists the seals that are configured on the active node, or that hold the root key.", ON_ACTIVE_NODE,
     .list = list_seals},
    {"seals/{name...}", "Takes the root key away from a seal, unless it is the last that works.",
     ON_ACTIVE_NODE | ROUTE_SUDO | ROUTE_REACHES_OUT | ROUTE_STRICT_FIELDS, NAME_FIELDS, .remove = remove_seal},
    {"init/{name...}", "Gives the root key to a configured seal. For a Shamir seal it returns the shares.",
     ON_ACTIVE_NODE | ROUTE_SUDO | ROUTE_REACHES_OUT | ROUTE_STRICT_FIELDS, NAME_FIELDS, ADD_FIELDS, .write = add_seal},
    {0},
};
