/* A mount's configuration: which issuer's tokens it accepts. */
#pragma once

#include "api/routes/route.h"
#include "auth/jwt/key_source.h"

typedef struct {
    const Json *document;
    KeySource source;
    Str issuer;
    Str default_role;
    StrList algorithms; /* empty for all */
} JwtConfig;

extern const Route JWT_CONFIG_ROUTES[];

/* Sets `out` to NULL if the mount has none yet. */
RESULT jwt_config_load(View storage, const JwtConfig **out);

/* Checks nothing. The document has the API's field names. */
RESULT jwt_config_put(View storage, const Json *document);
