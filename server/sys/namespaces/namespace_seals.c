/* sys/namespaces/:path/seal, unseal, seal-status and delete-sealed */
#include "server/sys/namespaces/namespace_seals.h"

#include "api/records/quota_usage.h"
#include "base/encoding.h"
#include "base/hcl/hcl.h"
#include "server/sys/routes.h"
#include "server/sys/seals/share_collection.h"
#include "server/sys/seals/share_fields.h"
#include "server/tenancy/namespace_changes.h"
#include "server/tenancy/namespace_seal.h"
#include "server/tenancy/rate_limit_quotas.h"

static RESULT parse_count(const HclValue *block, const char *name, int64_t *out)
{
    const HclValue *value = hcl_get(block, name);
    ENSURE(value == NULL || str_to_int(value->text, out), ERR_INVALID, "%s must be a whole number", name);
    return OK;
}

static RESULT parse_seal(Arena *arena, Str text, ShareCounts *out)
{
    const HclValue *document = NULL;
    HclBlocks blocks;
    GUARD(error_wrapped(error_context(hcl_parse(arena, text, &document), "unable to parse seal config")));
    GUARD(error_wrapped(error_context(hcl_blocks(arena, document, "seal", 1, &blocks), "unable to parse seal config")));
    ENSURE_WRAPPED(blocks.count == 1, ERR_INVALID, "seal config must contain exactly one seal stanza");
    ENSURE_WRAPPED(str_is(blocks.items[0].labels[0], "shamir"), ERR_INVALID,
                   "namespaces currently only support shamir seals");
    *out = (ShareCounts){0};
    GUARD(parse_count(blocks.items[0].body, "shares", &out->shares));
    GUARD(parse_count(blocks.items[0].body, "threshold", &out->threshold));
    return error_context(shamir_check_counts(*out), "invalid seal config");
}

Result sealable_namespace_from_request(const Request *request, Json *data, const Namespace **out)
{
    ShareCounts counts;
    StrList shares;
    GUARD(parse_seal(request->arena, field_str(request, "seal"), &counts));
    GUARD(sealable_namespace_create(request->txn, request->ns, field_str(request, "path"), counts, out, &shares));
    Json *encoded = json_new_array(request->arena);
    STRLIST_EACH (share, shares)
        json_push(encoded, json_new_str(request->arena, hex_encode(request->arena, *share)));
    json_set(data, "key_shares", encoded);
    json_set_int(data, "key_threshold", counts.threshold);
    return OK;
}

static RESULT find_child(const Request *request, const Namespace **out)
{
    GUARD(namespace_child(request->txn, request->ns, field_str(request, "path"), out));
    ENSURE(*out != NULL, ERR_INVALID, "namespace doesn't exist");
    return OK;
}

/* The name under which the parent namespace stores the shares gathered so far. */
static const char *share_collection_of(const Request *request, const Namespace *ns)
{
    return str_concat(request->arena, STR("unseal-"), namespace_id_format(request->arena, ns->id)).ptr;
}

typedef struct {
    const Namespace *ns;
    Quorum quorum;
    Json *attempt; /* NULL before the first share */
} Unsealing;

static RESULT load(const Request *request, Unsealing *out)
{
    GUARD(error_wrapped(find_child(request, &out->ns)));
    StoredSeals stored_seals;
    GUARD(namespace_stored_seals(request->txn, out->ns, &stored_seals));
    out->quorum = quorum_of_set(&stored_seals);
    ENSURE(out->quorum.slot != NULL, ERR_INTERNAL, "the namespace's seal is missing from storage");
    return share_collection_load(request, share_collection_of(request, out->ns), &out->attempt);
}

static void describe(const Request *request, Response *response, const Unsealing *unsealing)
{
    const bool is_sealed = namespace_is_sealed(unsealing->ns);
    const Json *attempt = is_sealed && share_collection_progress(unsealing->attempt) > 0 ? unsealing->attempt : NULL;
    Json *data = response_data(request, response);
    json_set_str(data, "type", STR("shamir"));
    json_set_bool(data, "initialized", true);
    json_set_bool(data, "sealed", is_sealed);
    json_set_int(data, "t", unsealing->quorum.counts.threshold);
    json_set_int(data, "n", unsealing->quorum.counts.shares);
    json_set_int(data, "progress", share_collection_progress(attempt));
    json_set_str(data, "nonce", json_get_str(attempt, "nonce"));
}

static RESULT read_status(Request *request, Response *response)
{
    Unsealing unsealing;
    GUARD(load(request, &unsealing));
    describe(request, response, &unsealing);
    return OK;
}

static RESULT open_slot(Arena *arena, Quorum quorum, StrList shares, Str *root_key)
{
    Str key;
    GUARD(quorum_combine(arena, shares, &key));
    return quorum_open(arena, quorum.slot, key, root_key);
}

static RESULT take_share(const Request *request, Response *response, Unsealing *unsealing)
{
    ENSURE_WRAPPED(field_str(request, "key").len > 0, ERR_INVALID, "provided key is empty");
    Str share;
    GUARD(share_from_request(request, &share));
    GUARD(quorum_check_share(share));
    if (!namespace_is_sealed(unsealing->ns))
        return OK;
    if (share_collection_progress(unsealing->attempt) == 0) {
        unsealing->attempt = json_new_object(request->arena);
        GUARD(share_collection_set_nonce(request, unsealing->attempt, "nonce"));
    }
    StrList shares;
    const Result added = share_collection_add_share(request, unsealing->attempt, &shares);
    if (added.kind == ERR_INVALID) /* it is well formed, so it is a repeat, which counts once */
        return OK;
    GUARD(added);

    const char *name = share_collection_of(request, unsealing->ns);
    if ((int64_t)shares.count < unsealing->quorum.counts.threshold)
        return share_collection_save(request, name, unsealing->attempt);
    Str root_key;
    const Result opened = open_slot(request->arena, unsealing->quorum, shares, &root_key);
    if (failed(opened))
        return share_collection_reject_shares(request, response, name, unsealing->attempt, opened);
    GUARD(share_collection_end(request, name));
    return namespace_unseal(request->txn, &unsealing->ns, root_key);
}

static RESULT unseal(Request *request, Response *response)
{
    Unsealing unsealing;
    GUARD(load(request, &unsealing));
    if (field_bool(request, "reset", false)) {
        GUARD(share_collection_end(request, share_collection_of(request, unsealing.ns)));
        unsealing.attempt = NULL;
    } else {
        GUARD(take_share(request, response, &unsealing));
    }
    describe(request, response, &unsealing);
    return OK;
}

static RESULT seal(Request *request, UNUSED Response *response)
{
    const Namespace *ns = NULL;
    GUARD(find_child(request, &ns));
    return namespace_seal(request->txn, ns);
}

static RESULT delete_sealed(Request *request, Response *response)
{
    const Namespace *ns = NULL;
    GUARD(namespace_child(request->txn, request->ns, field_str(request, "path"), &ns));
    if (ns == NULL) {
        response_warn(request, response, "requested namespace does not exist");
        return OK;
    }
    ENSURE(namespace_is_sealed(ns), ERR_INVALID, "namespace is not sealed");
    json_set_str(response_data(request, response), "status", STR("in-progress"));
    if (usage_is_counted_in(ns->parent))
        response_warn(request, response,
                      "its secrets still count towards the quotas on storage above it: lift those and set them again");
    GUARD(share_collection_end(request, share_collection_of(request, ns)));
    GUARD(namespace_delete_sealed(request->txn, ns, field_bool(request, "force", false)));
    return quotas_forget_departed(request->txn, namespace_top(ns));
}

static const Field CHILD_FIELDS[] = {
    {"path", FIELD_STRING, "The name of a child of the request's namespace."},
    {0},
};

static const Field UNSEAL_FIELDS[] = {
    {"key", FIELD_STRING, "One share of the namespace's unseal key, in hex or base64."},
    {"reset", FIELD_BOOL, "Drops the shares given so far."},
    {0},
};

static const Field DELETE_FIELDS[] = {
    {"force", FIELD_BOOL, "Deletes the namespaces below it too."},
    {0},
};

const Route NAMESPACE_SEAL_ROUTES[] = {
    {"namespaces/{path}/seal-status", "Describes a namespace's own seal.", ROUTE_ACTIVE_NODE, CHILD_FIELDS,
     .read = read_status},
    {"namespaces/{path}/unseal", "Takes one share. The last unseals the namespace on all nodes.", ROUTE_ACTIVE_NODE,
     CHILD_FIELDS, UNSEAL_FIELDS, .write = unseal},
    {"namespaces/{path}/seal", "Wipes the keys of a namespace, and of those below it, on all nodes.", ROUTE_ACTIVE_NODE,
     CHILD_FIELDS, .write = seal},
    {"namespaces/{path}/delete-sealed", "Deletes a sealed namespace, which takes no share.",
     ROUTE_SUDO | ROUTE_ACTIVE_NODE, CHILD_FIELDS, DELETE_FIELDS, .remove = delete_sealed},
    {0},
};
