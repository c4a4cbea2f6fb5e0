#include "server/pipeline/token_uses.h"

#include "auth/token/authenticate.h"

Result uses_spend(const Call *call)
{
    GUARD(txn_status(call->request.txn));
    return token_spend_use(call->request.txn, call->request.caller);
}

Result uses_spend_unless_paid(const Passage *passage)
{
    return passage->paid_caller == NULL ? uses_spend(passage->call) : txn_status(passage->call->request.txn);
}

Result uses_spend_ahead(Passage *passage)
{
    const Request *request = &passage->call->request;
    const bool is_limited = request->caller != NULL && request->caller->remaining_uses != 0;
    if (!is_limited || passage->paid_caller != NULL || request->operation == OP_READ)
        return OK;
    bool is_spent = false;
    GUARD(token_spend_use_apart(request->txn, request->caller, &is_spent));
    passage->paid_caller = is_spent ? request->caller : NULL;
    txn_retain(request->txn);
    return FAIL(ERR_CONFLICT, "the token has changed");
}
