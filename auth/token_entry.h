/* What is known of a token: the record of a service token, or the contents of a batch token. */
#pragma once

#include "api/routes/request.h"

#define ROOT_TOKEN_PATH "auth/token/root"
#define SERVICE_TOKEN_PREFIX "s."
#define BATCH_TOKEN_PREFIX "b."
#define TOKEN_RANDOM_LENGTH 24

/* Identifies one service token. A custom id can be used again once its token is gone, so the name is not enough. */
typedef struct {
    NamespaceId ns;
    Str name; /* empty for none */
    Time issued;
} TokenRef;

typedef struct Token {
    /* These four follow from where the token was found, and are not stored. */
    const Namespace *ns;
    Str name; /* of a service token: see token_name_of */
    TokenType type;
    size_t depth; /* of a token found valid: the length of its chain of parents, itself included */

    TokenRef parent; /* in the same namespace, or one above */
    Str path;        /* of the request that made it, within the namespace */
    Str role;        /* of the token store */
    Str display_name;
    StrList policies; /* sorted */
    const Json *metadata;
    const Json *internal;
    Str entity_id;
    StrList bound_cidrs;
    Str mount_accessor; /* of the login method or token store that made it */
    AreaId mount_area;  /* tells that mount from a later one with the same accessor */

    Time issued;
    Time expires; /* 0 for never */
    Time renewed; /* 0 for never */
    bool renewable;
    Duration creation_ttl;
    Duration ttl; /* what a renewal grants unless it asks otherwise */
    Duration max_ttl;
    Duration explicit_max_ttl;
    Duration period;
    int64_t uses_left; /* 0 for no limit */

    /* Only a token that was taken over from OpenBao has these. For any other the first two follow from `name`. */
    Str accessor; /* without its namespace's suffix */
    Str lease_id;
    Str envelope_key; /* see auth/token/envelope.h */
} Token;

Json *token_encode(Arena *arena, const Token *token);

/* The token borrows from the document. */
RESULT token_decode(Arena *arena, const Json *document, Token **out);

static inline TokenRef token_ref(const Token *token)
{
    return (TokenRef){token->ns->id, token->name, token->issued};
}

static inline bool token_has_parent(const Token *token)
{
    return token->parent.name.len > 0;
}

static inline bool token_is_expired(const Token *token, Time now)
{
    return token->expires != 0 && token->expires <= now;
}
