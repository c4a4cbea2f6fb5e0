#include "server/sys/plugin_catalog.h"

#include "auth/approle/backend.h"
#include "auth/identity/backend.h"
#include "auth/jwt/backend.h"
#include "auth/token/backend.h"
#include "engines/cubbyhole/cubbyhole.h"
#include "engines/database/database.h"
#include "engines/kv/kv.h"
#include "engines/transit/transit.h"
#include "server/sys/routes.h"

/* A type with versions has a row for each, and one for a mount that names none. `kv-v1` and `kv-v2` need no rows: they
 * are stored as `kv` with a version. */
/* clang-format off */
static const BackendType TYPES[] = {
    {"system", BACKEND_BUILT_IN, &SYS_BACKEND},
    {"identity", BACKEND_BUILT_IN, &IDENTITY_BACKEND},
    {"cubbyhole", BACKEND_BUILT_IN, &CUBBYHOLE_BACKEND},
    {"database", BACKEND_SECRETS, &DATABASE_BACKEND},
    {"generic", BACKEND_SECRETS, &KV1_BACKEND},
    {"kv", BACKEND_SECRETS, &KV1_BACKEND},
    {"kv", BACKEND_SECRETS, &KV1_BACKEND, "1"},
    {"kv", BACKEND_SECRETS, &KV2_BACKEND, "2"},
    {"transit", BACKEND_SECRETS, &TRANSIT_BACKEND},
    {"approle", BACKEND_LOGIN, &APPROLE_BACKEND},
    {"jwt", BACKEND_LOGIN, &JWT_BACKEND},
    {"oidc", BACKEND_LOGIN, &JWT_BACKEND},
    {"token", BACKEND_BUILT_IN, &TOKEN_BACKEND},
};
/* clang-format on */

const BackendType *backend_type_find(Str name, const Json *options)
{
    const Str version = json_get_str(options, "version");
    for (const BackendType *type = TYPES; type < TYPES + COUNT_OF(TYPES); type++) {
        if (str_is(name, type->name) && str_is(version, type->version))
            return type;
    }
    return NULL;
}

StrList backend_type_names(Arena *arena, BackendKind kind)
{
    StrList names = {0};
    for (const BackendType *type = TYPES; type < TYPES + COUNT_OF(TYPES); type++) {
        if (type->kind == kind && type->version == NULL)
            strlist_add(arena, &names, str_of(type->name));
    }
    strlist_sort(&names);
    return names;
}
