/* Issuing a token, and the `auth` of a reply that hands one out. */
#pragma once

#include "auth/lease/lifetime.h"
#include "auth/token_entry.h"

/* Works out the token's lifetime from its `issued`, `ttl`, `period`, `max_ttl` and `explicit_max_ttl`, within the
 * mount's limits. If that is less than was asked for, it adds a warning to `response`, which may be NULL. */
RESULT token_grant(const Request *request, const Mount *mount, const Token *token, Response *response, Lifetime *out);

/* Sets a new token's `creation_ttl` and `expires`. */
static inline void token_set_lifetime(Token *token, Lifetime lifetime)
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
