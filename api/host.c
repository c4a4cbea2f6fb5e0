#include "api/host.h"

#include "api/records/txn.h"

Result namespace_locate(Txn *txn, NamespaceId id, NamespaceLocation *out)
{
    *out = (NamespaceLocation){0};
    GUARD(txn_host(txn)->namespace_by_id(txn, id, &out->here));
    if (out->here == NULL)
        GUARD(txn_host(txn)->away_tree_of(txn, id, &out->away));
    out->is_in_transit = out->away != NULL && out->away->transfer.len > 0;
    return OK;
}

Duration mount_default_ttl(const Host *host, const Mount *mount)
{
    return mount != NULL && mount->default_ttl > 0 ? mount->default_ttl : host->default_ttl;
}

Duration mount_max_ttl(const Host *host, const Mount *mount)
{
    return mount != NULL && mount->max_ttl > 0 ? mount->max_ttl : host->max_ttl;
}
