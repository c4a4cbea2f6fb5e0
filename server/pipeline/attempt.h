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
    const Namespace *away; /* why it could not be located, if that is NAMESPACE_AWAY */
    RouteMatch match;
    unsigned flags; /* of the route, or of another on the same path */
    bool is_authorised;
    bool was_judged; /* by the ACL, whose decision follows */
    AclDecision decision;
    const Caller *inline_caller; /* what the call stands for, if it is an inline login that succeeded */
    StrList field_warnings;      /* of data that was ignored; a response that is otherwise empty does not show them */
    Result result;
    Str error; /* the message of a failed result */
} Call;

/* Starts a call, which lives in the transaction's arena. `id` names it in the reply and the audit log. */
RESULT call_new(const Origin *origin, Txn *txn, const Ask *ask, Str id, Call **out);

/* Whether the call is to one of the routes that are served in any state; if so, it is located. */
bool call_locate_while_sealed(Call *call, const Ask *ask);

/* Finds the namespace, mount and route. That there is no mount or route is told only to a caller whom the ACL lets
 * in, so it fails later. */
RESULT call_locate(Call *call, const Ask *ask);

/* Whether the route looks at credentials at all. */
bool call_takes_credentials(const Call *call);

/* Whether the route is refused to a caller without them, or whom the ACL does not let in. */
bool call_needs_caller(const Call *call);

/* Sets the caller to the holder of the call's token, if it has one. */
RESULT call_identify_by_token(Call *call);
RESULT call_identify_as(Call *call, Caller *caller);

/* Tells a create from an update, and applies the ACL. */
RESULT call_authorise(Call *call);

/* What the ACL is asked about the call. */
AclQuery call_acl_query(const Call *call);

/* Checks the fields and runs the handler. A login that it vouches for is left in the response. */
RESULT call_handle(Call *call);

/* Finishes the response of a request that a client made itself: issues a login's token, and wraps. */
RESULT call_complete(Call *call);

/* Notes the outcome of the steps so far. If they failed, undoes the writes since `mark` and drops the response. */
void call_settle(Call *call, Result result, TxnMark mark);
