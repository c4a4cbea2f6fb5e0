/* Token roles: what `auth/token/create/:role` may make. */
#pragma once

#include "auth/token_entry.h"

typedef struct {
    const Json *document;
    StrList allowed_policies;
    StrList allowed_policies_glob;
    StrList disallowed_policies;
    StrList disallowed_policies_glob;
    StrList allowed_entity_aliases;
    StrList bound_cidrs;
    Str path_suffix;
    Str type; /* "service" or "batch", perhaps after "default-" */
    bool orphan;
    bool renewable;
    bool no_default_policy;
    Duration period;
    Duration explicit_max_ttl;
    int64_t num_uses;
} TokenRole;

/* Sets `out` to NULL if there is none. */
RESULT token_role_get(Txn *txn, const Namespace *ns, Str name, const TokenRole **out);

/* These check nothing. The document has the API's field names, and durations in seconds. */
RESULT token_role_put(Txn *txn, const Namespace *ns, Str name, const Json *document);
RESULT token_role_delete(Txn *txn, const Namespace *ns, Str name);

/* A namespace's roles, by name. */
View token_roles_view(Txn *txn, const Namespace *ns);
