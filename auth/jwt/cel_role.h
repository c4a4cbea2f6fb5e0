/* CEL roles: a program decides from the claims whether a login succeeds, and what it gets. */
#pragma once

#include "auth/jwt/claims.h"
#include "auth/jwt/role_store.h"
#include "policy/cel/cel.h"

/* Every tenant has these, so the text of a program is held only by its expressions, which roles share. */
typedef struct {
    const Json *settings; /* the document, less the program */
    ClaimRules rules;
    const CelProgram *program;
} CelRole;

/* The role as it is stored. */
const Json *cel_role_document(Arena *arena, const CelRole *role);

extern const RoleKind CEL_ROLES;
extern const Route CEL_ROLE_ROUTES[];
extern const Route CEL_LOGIN_ROUTES[];
