/* The `token_*` fields that the roles of every login method share. They stand in the role's document under their own
 * names, durations in seconds. */
#pragma once

#include "api/routes/fields.h"

/* The document's list of the fields that were last written under their older names. */
#define TOKEN_OLDER_NAMES "token_older_names"

/* For a route's `more_fields`. It includes the older names `policies`, `period`, `ttl`, `max_ttl`, `num_uses` and
 * `bound_cidrs`; the second table has only the first two of those. */
extern const Field TOKEN_ROLE_FIELDS[];
extern const Field TOKEN_ROLE_FIELDS_FEWER_ALIASES[];

/* Sets in `document` the fields that were sent, and checks the outcome as a whole. Fails with ERR_INVALID. */
RESULT token_role_store(const Request *request, Json *document);

/* Whether the role's `token_max_ttl` is past the limit of the request's mount. Each method words its own warning; the
 * usual one is below. */
bool token_role_outlasts_mount(const Request *request, const Json *document);
#define TOKEN_ROLE_MAX_TTL_WARNING                                                                                 \
    "token max ttl is greater than the system or backend mount's maximum TTL value; issued tokens' max TTL value " \
    "will be truncated"

/* Adds the fields to the data of a role's read, each under its older name too if that is how it was last written. */
void token_role_show(Arena *arena, const Json *document, Json *data);

/* A login with the role's policies and limits, which borrows from the document. Call it in the role's `decode`, and
 * start each login from a copy. */
Login token_role_login(Arena *arena, const Json *document);

/* For a method's `renew`: gives the token's login the lifetimes that its role has now. */
void token_role_refresh(const Login *of_role, Login *login);

/* Checks a list of address ranges, and writes a range of one address as that address. */
RESULT token_cidrs_clean(Arena *arena, const char *field, StrList ranges, StrList *out);
