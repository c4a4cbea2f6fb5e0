/* Storing roles by name, for both kinds of role. */
#pragma once

#include "api/routes/route.h"

typedef struct {
    Str folder;
    const char *title; /* in messages */
    const char *key;   /* names the role in a token's internal data */
    RecordType record;
} RoleKind;

/* Sets `out` to the decoded role, or to NULL. `name` may be any text. */
RESULT role_store_get(const Request *request, const RoleKind *kind, Str name, const void **out);
#define ROLE_STORE_GET(request, kind, name, out) \
    ((void)sizeof(**(out)), role_store_get(request, kind, name, (const void **)(out)))

/* These two take the name from the request's path. */
RESULT role_store_put(const Request *request, const RoleKind *kind, const Json *document);
RESULT role_store_delete(const Request *request, const RoleKind *kind);

/* Answers with a page of the names. */
RESULT role_store_list(const Request *request, const RoleKind *kind, Response *response);

/* Rows of the field tables of both kinds: see ClaimRules. */
/* clang-format off */
#define CLAIM_LEEWAY_FIELDS \
    {"clock_skew_leeway", FIELD_SIGNED_DURATION, "How far the issuer's clock may be off; 0 for 60 s, -1 for none."}, \
    {"expiration_leeway", FIELD_SIGNED_DURATION, "How long a token without `exp` lasts; 0 for 150 s, -1 for none."}, \
    {"not_before_leeway", FIELD_SIGNED_DURATION, "How long before `exp` a token without `nbf` and `iat` starts."}
/* clang-format on */
