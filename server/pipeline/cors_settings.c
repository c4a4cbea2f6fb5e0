#include "server/pipeline/cors_settings.h"

#include "api/tenancy/namespace_lookup.h"

#define RECORD_NAME STR("cors")

Result cors_read(Txn *txn, const Json **out)
{
    View view;
    GUARD(namespace_server_settings(txn, &view));
    return VIEW_GET(view, &JSON_RECORD, RECORD_NAME, out);
}

Result cors_write(Txn *txn, const Json *settings)
{
    View view;
    GUARD(namespace_server_settings(txn, &view));
    return settings != NULL ? view_put(view, &JSON_RECORD, RECORD_NAME, settings)
                            : view_delete(view, &JSON_RECORD, RECORD_NAME);
}
