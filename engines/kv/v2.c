/* The backend of KV version 2, and its answer to a client that takes the mount for version 1. */
#include "engines/kv/kv.h"
#include "engines/kv/routes.h"
#include "engines/kv/secret.h"

static const char *command_for(Operation operation)
{
    if (operation == OP_CREATE || operation == OP_UPDATE)
        return "put";
    return operation == OP_READ ? "get" : operation_name(operation);
}

static bool lacks_secret_name(Str path)
{
    static const char *const ROUTES[] = {"data", "metadata", "delete", "undelete", "destroy"};
    for (size_t i = 0; i < COUNT_OF(ROUTES); i++) {
        if (str_is(path, ROUTES[i]))
            return true;
    }
    return false;
}

static RESULT explain_paths(Request *request, Response *response)
{
    const Route *nearest = route_match(request->arena, &KV2_BACKEND, OP_HELP, request->path).other;
    ENSURE_WRAPPED(nearest == NULL || nearest->read == explain_paths, ERR_UNSUPPORTED, "unsupported operation");
    response->status = 404;
    if (lacks_secret_name(request->path))
        response_warn(request, response, "Non-listing operations on the root of a K/V v2 mount are not supported.");
    else
        response_warn(request, response,
                      "Invalid path for a versioned K/V secrets engine. See the API docs for the appropriate API "
                      "endpoints to use. If using the OpenBao CLI, use 'bao kv %s' for this operation.",
                      command_for(request->operation));
    return OK;
}

static const Field OTHER_FIELDS[] = {
    {"path", FIELD_STRING, "Any path that the engine does not serve."},
    {0},
};

static const Route OTHER_ROUTES[] = {
    {"{path*}", "Answers 404, with a hint at the paths of version 2.", ROUTE_ANY_FIELDS | ROUTE_WRITES_NOTHING,
     OTHER_FIELDS, .read = explain_paths, .write = explain_paths, .patch = explain_paths, .remove = explain_paths,
     .list = explain_paths, .scan = explain_paths},
    {0},
};

const Backend KV2_BACKEND = {
    .help = "Keeps secrets under paths, each with its earlier versions and its metadata.",
    .tables = (const Route *const[]){KV_DATA_ROUTES, KV_METADATA_ROUTES, KV_DELETION_ROUTES, KV_CONFIG_ROUTES,
                                     OTHER_ROUTES, NULL},
    .measure = kv_measure,
};
