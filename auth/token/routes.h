/* The route tables of `auth/token/`, and what their handlers share. */
#pragma once

#include "api/routes/route.h"
#include "auth/token_entry.h"

extern const Route TOKEN_CREATE_ROUTES[];
extern const Route TOKEN_LOOKUP_ROUTES[];
extern const Route TOKEN_RENEW_ROUTES[];
extern const Route TOKEN_REVOKE_ROUTES[];
extern const Route TOKEN_ROLE_ROUTES[];

extern const Field TOKEN_FIELD[];
extern const Field ACCESSOR_FIELD[];

/* The valid token in the field `token`, or NULL. Fails if the field is missing, or if the token is neither the
 * caller's own nor one of the request's namespace or a namespace below it. */
RESULT token_named(const Request *request, Token **out);

/* The same for the field `accessor`, which must be of the request's own namespace. */
RESULT token_named_by_accessor(const Request *request, Token **out);
