#include "server/lifecycle/cluster_identity.h"

#include "api/records/areas.h"

#define RECORD_NAME STR("cluster")

Result cluster_identity_create(Txn *txn, const Namespace *root)
{
    Arena *arena = txn_arena(txn);
    Str id;
    GUARD(random_uuid(arena, &id));
    Json *document = json_new_object(arena);
    json_set_str(document, "id", id);
    json_set_str(document, "name", str_concat(arena, STR("vault-cluster-"), str_slice(id, 0, 8)));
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
