#include "server/pipeline/token_uses.h"

#include "auth/token/authenticate.h"
#include "server/pipeline/dispatch.h"

Result token_uses_spend(const Attempt *attempt)
{
    GUARD(txn_status(attempt->request.txn));
    return token_spend_use(attempt->request.txn, attempt->request.caller);
}

Result token_uses_spend_if_due(const Dispatch *dispatch)
{
    return dispatch->token_use.state == TOKEN_USE_DUE ? token_uses_spend(dispatch->attempt)
                                                      : txn_status(dispatch->attempt->request.txn);
}

Result token_uses_spend_ahead(Dispatch *dispatch)
{
    const Request *request = &dispatch->attempt->request;
    const bool is_limited = request->caller != NULL && request->caller->remaining_uses != 0;
    if (!is_limited || dispatch->token_use.state == TOKEN_USE_COMMITTED || request->operation == OP_READ)
        return OK;
    bool is_spent = false;
    GUARD(token_spend_use_apart(request->txn, request->caller, &is_spent));
    if (is_spent)
        dispatch->token_use = (TokenUse){TOKEN_USE_COMMITTED, request->caller};
    txn_retain(request->txn);
    return FAIL(ERR_CONFLICT, "the token has changed");
}

const Caller *token_uses_committed_caller(const Dispatch *dispatch)
{
    return dispatch->token_use.caller;
}
