#include "server/cors.h"

#include "api/areas.h"
#include "server/namespaces.h"

#define RECORD_NAME STR("cors")

static RESULT system_view(Txn *txn, View *out)
{
    const Namespace *root = NULL;
    GUARD(namespace_root(txn, &root));
    *out = view_of_area(txn, root, AREA_SYSTEM);
    return OK;
}

Result cors_read(Txn *txn, const Json **out)
{
    View view;
    GUARD(system_view(txn, &view));
    return VIEW_GET(view, &JSON_RECORD, RECORD_NAME, out);
}

Result cors_write(Txn *txn, const Json *settings)
{
    View view;
    GUARD(system_view(txn, &view));
    return settings != NULL ? view_put(view, &JSON_RECORD, RECORD_NAME, settings)
                            : view_delete(view, &JSON_RECORD, RECORD_NAME);
}
