/* One try at a request, in one transaction. Its steps are: locate, identify, authorise, handle. */
#pragma once

#include "api/routes/route.h"
#include "policy/acl.h"
#include "server/pipeline/request_parser.h"

typedef struct {
    Request request;
    Response response;
    Str path;                     /* canonical, within the request's namespace */
    const Namespace *remote_tree; /* set if another cell serves the namespace */
    RouteMatch match;
    unsigned flags; /* of the route, or of another on the same path */
    bool is_authorised;
    bool has_decision; /* the ACL was consulted, and `decision` is its answer */
    AclDecision decision;
    const Caller *inline_caller; /* if this is an inline login that succeeded: who logged in */
    StrList field_warnings;      /* about ignored fields; an otherwise empty response leaves them out */
    Result result;
    Str error; /* the message of a failed result */
} Attempt;

/* Starts an attempt at a copy of `parsed`, which is not yet located. The attempt lives in the transaction's arena. */
RESULT attempt_new(const Origin *origin, Txn *txn, const Request *parsed, Attempt **out);

/* Whether the request is for a route that is served even while sealed. If so, the attempt is now located. */
bool attempt_locate_while_sealed(Attempt *attempt);

/* Finds the namespace, mount and route. A missing mount or route fails later, in attempt_handle, so that only a caller
 * whom the ACL admits learns of it. */
RESULT attempt_locate(Attempt *attempt);

/* Whether the route looks at credentials at all. */
bool attempt_takes_credentials(const Attempt *attempt);

/* Whether the route requires credentials that the ACL admits. */
bool attempt_needs_caller(const Attempt *attempt);

/* Sets the caller to the holder of the request's token, if it has one. */
RESULT attempt_identify_by_token(Attempt *attempt);
RESULT attempt_identify_as(Attempt *attempt, Caller *caller);

/* Tells a create from an update, and applies the ACL. */
RESULT attempt_authorise(Attempt *attempt);

/* What the ACL is asked about the request. */
AclQuery attempt_acl_query(const Attempt *attempt);

/* Checks the fields and runs the handler. A successful login is left in the response, with no token yet. */
RESULT attempt_handle(Attempt *attempt);

/* Finishes the response of a request that a client made itself: issues a login's token, and wraps. */
RESULT attempt_complete(Attempt *attempt);

/* Records the outcome of the steps so far. If they failed, undoes the writes since `mark` and drops the response. */
void attempt_set_result(Attempt *attempt, Result result, TxnMark mark);
