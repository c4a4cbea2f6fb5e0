/* One request within a transaction, step by step: locate, identify, authorise, handle. */
#pragma once

#include "api/routes/route.h"
#include "policy/acl.h"
#include "server/pipeline/request_parser.h"

typedef struct {
    Request request;
    Response response;
    Str path; /* canonical, within the request's namespace */
    Str token;
    const Namespace *away; /* why it could not be located, if that is NAMESPACE_REMOTE */
    RouteMatch match;
    unsigned flags; /* of the route, or of another on the same path */
    bool is_authorised;
    bool was_judged; /* by the ACL, whose decision follows */
    AclDecision decision;
    const Caller *inline_caller; /* what the call stands for, if it is an inline login that succeeded */
    StrList field_warnings;      /* of data that was ignored; a response that is otherwise empty does not show them */
    Result result;
    Str error; /* the message of a failed result */
} Attempt;

/* Starts a call, which lives in the transaction's arena. `id` names it in the reply and the audit log. */
RESULT attempt_new(const Origin *origin, Txn *txn, const ParsedRequest *parsed, Str id, Attempt **out);

/* Whether the call is to one of the routes that are served in any state; if so, it is located. */
bool attempt_locate_while_sealed(Attempt *attempt, const ParsedRequest *parsed);

/* Finds the namespace, mount and route. That there is no mount or route is told only to a caller whom the ACL lets
 * in, so it fails later. */
RESULT attempt_locate(Attempt *attempt, const ParsedRequest *parsed);

/* Whether the route looks at credentials at all. */
bool attempt_takes_credentials(const Attempt *attempt);

/* Whether the route is refused to a caller without them, or whom the ACL does not let in. */
bool attempt_needs_caller(const Attempt *attempt);

/* Sets the caller to the holder of the call's token, if it has one. */
RESULT attempt_identify_by_token(Attempt *attempt);
RESULT attempt_identify_as(Attempt *attempt, Caller *caller);

/* Tells a create from an update, and applies the ACL. */
RESULT attempt_authorise(Attempt *attempt);

/* What the ACL is asked about the call. */
AclQuery attempt_acl_query(const Attempt *attempt);

/* Checks the fields and runs the handler. A login that it vouches for is left in the response. */
RESULT attempt_handle(Attempt *attempt);

/* Finishes the response of a request that a client made itself: issues a login's token, and wraps. */
RESULT attempt_complete(Attempt *attempt);

/* Notes the outcome of the steps so far. If they failed, undoes the writes since `mark` and drops the response. */
void attempt_settle(Attempt *attempt, Result result, TxnMark mark);
