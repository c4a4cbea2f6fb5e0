/* The transit engine's Backend, and its routes `hash` and `random`. */
#include "engines/tools.h"
#include "engines/transit/routes.h"

static RESULT hash(Request *request, Response *response)
{
    ENSURE(field_has(request, "input"), ERR_INVALID, "input missing");
    return tools_hash(request, response);
}

static const Route TOOL_ROUTES[] = {
    {"hash", "Hashes bytes.", ROUTE_WRITES_NOTHING, TOOLS_HASH_FIELDS, .write = hash},
    {"hash/{urlalgorithm}", "Hashes bytes.", ROUTE_WRITES_NOTHING, TOOLS_HASH_FIELDS, .write = hash},
    {"random", "Returns random bytes.", ROUTE_WRITES_NOTHING, TOOLS_RANDOM_FIELDS, .write = tools_random},
    {"random/{source}", "Returns random bytes.", ROUTE_WRITES_NOTHING, TOOLS_RANDOM_FIELDS, .write = tools_random},
    {"random/{source}/{urlbytes}", "Returns random bytes.", ROUTE_WRITES_NOTHING, TOOLS_RANDOM_FIELDS,
     .write = tools_random},
    {0},
};

const Backend TRANSIT_BACKEND = {
    .help = "Encrypts, signs and authenticates data with keys that it keeps. It stores none of the data.",
    .tables = (const Route *const[]){TRANSIT_ENCRYPTION_ROUTES, TRANSIT_REWRAP_ROUTES, TRANSIT_KEY_ROUTES,
                                     TRANSIT_SETTING_ROUTES, TRANSIT_ROTATION_ROUTES, TRANSIT_USAGE_ROUTES,
                                     TRANSIT_SIGNING_ROUTES, TRANSIT_IMPORT_ROUTES, TRANSIT_EXPORT_ROUTES,
                                     TRANSIT_BACKUP_ROUTES, TRANSIT_CERTIFICATE_ROUTES, TOOL_ROUTES, NULL},
    .moved = key_reschedule_all,
};
