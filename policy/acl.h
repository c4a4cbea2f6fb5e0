/* What a set of policies allows. */
#pragma once

#include "api/routes/request.h"

typedef struct Acl Acl;

/*
 * The member of a namespace's record that turns on policy unions: each policy of a caller is evaluated alone, and the
 * grants are added together.
 */
#define POLICY_UNIONS "policy_unions"

typedef struct {
    Operation operation;
    const Namespace *ns;
    Str path; /* canonical, within `ns`; a list's ends in `/` */
    const Json *data;
    Duration wrap_ttl;
    bool needs_sudo;
} AclQuery;

typedef struct {
    bool allowed;
    bool has_sudo;
    const Json *data;          /* the query's, or a copy with `limit` cut to a rule's pagination limit */
    const PolicyRef *granting; /* the policies that allowed it, for the audit log */
    size_t granting_count;
    const struct Template *key_filter; /* of a list: see policy/list_filter.h */
} AclDecision;

/* The ACL of the caller's own and identity policies at the transaction's time. Names without a policy are skipped.
 * It lives in the transaction's arena. Fails with ERR_DENIED if a template's value is refused. */
RESULT acl_build(Txn *txn, const Caller *caller, const Acl **out);

AclDecision acl_check(Arena *arena, const Acl *acl, const AclQuery *query);

/* The names of the capabilities on a path, as `sys/capabilities` lists them. */
StrList acl_capabilities(Arena *arena, const Acl *acl, const Namespace *ns, Str path);

/* Sets the members of `sys/internal/ui/resultant-acl` in `description`. Patterns with a `+` segment are left out. */
RESULT acl_describe(Arena *arena, const Acl *acl, Json *description);

/* Sets the members of `sys/policies/explain` in `description`: the decision, the rules that won and those they hid. */
RESULT acl_explain(Arena *arena, const Acl *acl, const AclQuery *query, Json *description);
