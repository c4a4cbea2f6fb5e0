#include "server/pipeline/token_uses.h"

#include "auth/token/authenticate.h"

Result token_uses_spend(const Attempt *attempt)
{
    GUARD(txn_status(attempt->request.txn));
    return token_spend_use(attempt->request.txn, attempt->request.caller);
}

Result uses_spend_unless_paid(const Dispatch *dispatch)
{
    return dispatch->paid_caller == NULL ? token_uses_spend(dispatch->attempt)
                                         : txn_status(dispatch->attempt->request.txn);
}

Result token_uses_spend_ahead(Dispatch *dispatch)
{
    const Request *request = &dispatch->attempt->request;
    const bool is_limited = request->caller != NULL && request->caller->remaining_uses != 0;
    if (!is_limited || dispatch->paid_caller != NULL || request->operation == OP_READ)
        return OK;
    bool is_spent = false;
    GUARD(token_spend_use_apart(request->txn, request->caller, &is_spent));
    dispatch->paid_caller = is_spent ? request->caller : NULL;
    txn_retain(request->txn);
    return FAIL(ERR_CONFLICT, "the token has changed");
}
