/* Making a token, and telling a client of one. */
#pragma once

#include "auth/lease/lifetime.h"
#include "auth/token_entry.h"

/* Grants time by the token's own `issued` and four limits, under those of the mount. A cut draws a warning, unless
 * `response` is NULL. */
RESULT token_grant(const Request *request, const Mount *mount, const Token *token, Response *response, Lifetime *out);

/* Sets a new token's `creation_ttl` and `expires`. */
static inline void token_start(Token *token, Lifetime lifetime)
{
    token->creation_ttl = lifetime.ttl;
    token->expires = lifetime.expires;
}

/* Stores a service token, setting its `name`, or seals a batch token; `out` is the secret text. A service token's is
 * `custom_id` unless that is empty. */
RESULT token_issue(Txn *txn, Token *token, Str custom_id, Str *out);

/* A reply's `auth`. */
Json *token_auth_reply(Arena *arena, const Token *token, Str text, Duration ttl, const Identity *identity);

/* The names of the identity's policies, sorted. */
StrList token_identity_policies(Arena *arena, const Identity *identity);

const char *token_type_name(TokenType type);
