#include "server/lifecycle/cluster_identity.h"

#include "api/records/areas.h"

#define RECORD_NAME STR("cluster")

Result cluster_identity_create(Txn *txn, const Namespace *root)
{
    Arena *arena = txn_arena(txn);
    Str id;
    GUARD(random_uuid(arena, &id));
    const Str name = str_concat(arena, STR("vault-cluster-"), str_slice(id, 0, 8));
    return cluster_identity_put(txn, root, (ClusterIdentity){name, id});
}

Result cluster_identity_put(Txn *txn, const Namespace *root, ClusterIdentity identity)
{
    Json *document = json_new_object(txn_arena(txn));
    json_set_str(document, "id", identity.id);
    json_set_str(document, "name", identity.name);
    return view_put(view_of_area(txn, root, AREA_SYSTEM), &FLAT_JSON_RECORD, RECORD_NAME, document);
}

Result cluster_identity_load(Txn *txn, const Namespace *root, ClusterIdentity *out)
{
    const Json *document = NULL;
    GUARD(VIEW_GET(view_of_area(txn, root, AREA_SYSTEM), &FLAT_JSON_RECORD, RECORD_NAME, &document));
    ENSURE(document != NULL, ERR_INTERNAL, "storage does not hold the cluster's identity");
    *out = (ClusterIdentity){.name = json_get_str(document, "name"), .id = json_get_str(document, "id")};
    return OK;
}
