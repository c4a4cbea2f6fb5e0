/* The steps of a login, and of a renewal, that both kinds of role share. */
#pragma once

#include "auth/jwt/claims.h"
#include "auth/jwt/config.h"
#include "auth/jwt/role_store.h"

/* `role` and `jwt`. */
extern const Field JWT_LOGIN_FIELDS[];

typedef struct {
    const JwtConfig *config;
    const void *role;
    Str role_name;
    const Json *internal; /* for the Login, so that a renewal finds the role */
} JwtLogin;

/* The role that the request names, or else the mount's default one; empty if there is neither. */
RESULT jwt_login_role_name(const Request *request, Str *out);

/* Finds the mount's configuration, and the role that the request names or else the default one. */
RESULT jwt_login_begin(const Request *request, const RoleKind *kind, JwtLogin *out);

/* Checks the signature and the registered claims of the request's token, and gives all its claims: an object. */
RESULT jwt_login_verify(const Request *request, const JwtLogin *jwt_login, const ClaimRules *rules,
                        const Json **claims);

/* The role that a token came from, or NULL if that was of the other kind. Fails if the role is gone. */
RESULT jwt_login_role_of_token(const Request *request, const RoleKind *kind, const Login *login, const void **out);
