/* What holds for the whole server, in the root namespace: CORS, and the cluster's name and id. */
#include "server/lifecycle/cluster_identity.h"
#include "server/pipeline/cors_settings.h"
#include "takeover/kinds/kinds.h"

#define CORS_ROW "sys/config/cors"
#define CORS_ENABLED 1

/* The members that the row and the record share. */
static Json *cors_members(Arena *arena, const Json *from)
{
    Json *members = json_new_object(arena);
    json_set_bool(members, "allow_credentials", json_get_bool(from, "allow_credentials"));
    json_set_strings(members, "allowed_headers", json_get_strings(arena, from, "allowed_headers"));
    json_set_strings(members, "allowed_origins", json_get_strings(arena, from, "allowed_origins"));
    return members;
}

/* NULL while CORS is off. */
static RESULT read_cors(const Item *item, const Json **out)
{
    const Json *row = NULL;
    GUARD(item_json(item, &row));
    *out = json_get_int(row, "enabled") == CORS_ENABLED ? cors_members(item->arena, row) : NULL;
    return arena_check(item->arena);
}

static RESULT convert_cors(Item *item)
{
    const Json *settings = NULL;
    GUARD(read_cors(item, &settings));
    return cors_write(item->txn, settings);
}

static RESULT verify_cors(Item *item)
{
    const Json *source = NULL;
    const Json *stored = NULL;
    GUARD(read_cors(item, &source));
    GUARD(cors_read(item->txn, &stored));
    return item_expect("the configuration", source, stored);
}

static RESULT write_new_cors(Item *scope)
{
    if (scope->ns->parent != NULL)
        return OK;
    Row existing;
    const Json *settings = NULL;
    GUARD(item_read(scope, STR(CORS_ROW), &existing));
    GUARD(cors_read(scope->txn, &settings));
    if (existing.present || settings == NULL)
        return OK;
    Json *row = cors_members(scope->arena, settings);
    json_set_int(row, "enabled", CORS_ENABLED);
    return item_write_json(scope, STR(CORS_ROW), row);
}

const Kind CORS_KIND = {
    .rows = CORS_ROW,
    .convert = convert_cors,
    .verify = verify_cors,
    .write_new = write_new_cors,
};

static RESULT read_identity(const Item *item, ClusterIdentity *out)
{
    const Json *row = NULL;
    GUARD(item_json(item, &row));
    *out = (ClusterIdentity){.name = json_get_str(row, "name"), .id = json_get_str(row, "id")};
    ENSURE(out->id.len > 0, ERR_INVALID, "it has no id");
    return OK;
}

static RESULT convert_identity(Item *item)
{
    ClusterIdentity identity;
    GUARD(read_identity(item, &identity));
    return cluster_identity_put(item->txn, item->ns, identity);
}

static RESULT verify_identity(Item *item)
{
    ClusterIdentity source;
    ClusterIdentity stored;
    GUARD(read_identity(item, &source));
    GUARD(cluster_identity_load(item->txn, item->ns, &stored));
    GUARD(item_expect_str("the cluster's id", source.id, stored.id));
    return item_expect_str("the cluster's name", source.name, stored.name);
}

/* Coffer never changes it, so there is nothing to hand back. */
const Kind CLUSTER_IDENTITY_KIND = {
    .rows = "core/cluster/local/info",
    .convert = convert_identity,
    .verify = verify_identity,
};
