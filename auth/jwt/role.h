/* Ordinary roles: fixed rules on claims, and the token that a login gets. */
#pragma once

#include "auth/jwt/claims.h"
#include "auth/jwt/role_store.h"
#include "base/template/template.h"

typedef struct {
    const Json *document;
    bool is_for_browsers;
    ClaimRules rules;
    const Json *bound_claims;
    bool has_globs;
    const Json *claim_mappings;
    Str user_claim;
    bool user_claim_is_pointer;
    Str groups_claim;
    Str policies_claim;
    StrList allowed_policies; /* globs, in lower case */
    Login login;
    const Template **policy_templates; /* one for each of the login's policies, or NULL */
} JwtRole;

extern const RoleKind JWT_ROLES;
extern const Route JWT_ROLE_ROUTES[];
extern const Route JWT_LOGIN_ROUTES[];
