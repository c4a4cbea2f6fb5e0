/* The caller of a request: what a login method has authenticated, and what a token or an inline login grants. */
#pragma once

#include "api/namespace.h"
#include "base/clock.h"

typedef enum {
    TOKEN_TYPE_DEFAULT, /* as the mount is tuned */
    TOKEN_TYPE_SERVICE,
    TOKEN_TYPE_BATCH,
} TokenType;

/* The result of a successful login. The server turns it into a token, or into the caller of one inline request. */
typedef struct {
    Str display_name;
    StrList policies;
    bool no_default_policy;
    const Json *metadata; /* strings by name */
    const Json *internal; /* kept with the token, for the method's `renew` */

    Str alias_name; /* empty for a login without an entity */
    const Json *alias_metadata;
    StrList group_aliases;

    TokenType token_type;
    bool renewable;
    Duration ttl; /* in all four, 0 means not set */
    Duration max_ttl;
    Duration explicit_max_ttl;
    Duration period;
    int64_t num_uses;
    StrList bound_cidrs;
    bool strictly_bind_ip; /* binds the token to the address that logged in */
} Login;

/* A policy's name means something only in its own namespace. */
typedef struct {
    const Namespace *ns;
    Str name;
} PolicyRef;

typedef struct {
    Str id;
    Str mount_accessor;
    Str name;
    const Json *metadata;
    const Json *custom_metadata;
} IdentityAlias;

typedef struct {
    Str id;
    Str name;
    const Json *metadata;
} IdentityGroup;

/* An entity with what it has through its groups. All zeroes for a caller without one. */
typedef struct {
    Str entity_id;
    Str entity_name;
    const Json *metadata;
    bool disabled;
    const IdentityAlias *aliases;
    size_t alias_count;
    const IdentityGroup *groups; /* inherited ones too */
    size_t group_count;
    const PolicyRef *policies;
    size_t policy_count;
} Identity;

typedef struct {
    const Namespace *ns; /* the token's own: the request's, or one above it */
    Str client_token;    /* a secret; empty for an inline login */
    Str accessor;
    Str storage_name; /* names a service token in storage, and is no secret; otherwise empty */
    Str display_name;
    StrList policies; /* the token's own, sorted */
    const Json *metadata;
    Identity identity;
    TokenType token_type;
    bool is_inline;
    Time issued_at;
    Duration ttl;
    int64_t remaining_uses;    /* before this request; 0 for no limit */
    const struct Token *token; /* for `auth/` */
    const struct Acl *acl;     /* for `policy/` */
} Caller;
