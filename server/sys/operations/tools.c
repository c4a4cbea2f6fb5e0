/* `sys/tools`: hashes and random bytes. */
#include "engines/tools.h"
#include "server/sys/routes.h"

#define HASH_HELP "Hashes the input."
#define RANDOM_HELP "Returns random bytes."

const Route TOOLS_ROUTES[] = {
    {"tools/hash", HASH_HELP, ROUTE_WRITES_NOTHING, TOOLS_HASH_FIELDS, .write = tools_hash},
    {"tools/hash/{urlalgorithm}", HASH_HELP, ROUTE_WRITES_NOTHING, TOOLS_HASH_FIELDS, .write = tools_hash},
    {"tools/random", RANDOM_HELP, ROUTE_WRITES_NOTHING, TOOLS_RANDOM_FIELDS, .write = tools_random},
    {"tools/random/{source}", RANDOM_HELP, ROUTE_WRITES_NOTHING, TOOLS_RANDOM_FIELDS, .write = tools_random},
    {"tools/random/{source}/{urlbytes}", RANDOM_HELP, ROUTE_WRITES_NOTHING, TOOLS_RANDOM_FIELDS, .write = tools_random},
    {0},
};
