/* Finds the caller that a token or a login stands for. The caller's `acl` is left for acl_build. */
#pragma once

#include "api/routes/request.h"

/* The caller that a token stands for. `near` is any namespace that the request has found; its chain saves a lookup.
 * Fails with ERR_DENIED if the token is unknown, expired, used up, bound to other addresses, or its entity disabled. */
RESULT token_authenticate(Txn *txn, const Namespace *near, Str token, Str remote_address, Caller **out);

/* Counts one use, and revokes the token on its last. Called after the handler, whether or not that succeeded. */
RESULT token_spend_use(Txn *txn, const Caller *caller);

/* The same before the handler, for a caller with a use limit, in a commit of its own. `txn` can then no longer write.
 * `is_spent` is false if the token has gone meanwhile. */
RESULT token_spend_use_apart(Txn *txn, const Caller *caller, bool *is_spent);

/* The caller that a login stands for during one request. `request` is the login's own. Writes nothing. */
RESULT login_as_inline_caller(const Request *request, const Login *login, Caller **out);

/* Updates the login's entity, issues its token, and sets the response's `auth`. */
RESULT login_issue_token(const Request *request, const Login *login, Response *response);

/* Issues a root token that never expires. It is `wanted`, or random if that is empty. */
RESULT token_issue_root(Txn *txn, const Namespace *root, Str wanted, Str *out);

/* For asking what someone else's token may do: the caller behind a token of `ns` or of a namespace above or below it,
 * or behind an accessor of `ns` itself. No address is checked. Each sets `out` to NULL if there is no valid token, and
 * fails with ERR_DENIED if its entity is disabled or gone. */
RESULT token_caller_by_token(Txn *txn, const Namespace *ns, Str token, Caller **out);
RESULT token_caller_by_accessor(Txn *txn, const Namespace *ns, Str accessor, Caller **out);
