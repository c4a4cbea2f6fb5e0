/* Removing what is still stored of tokens that have ended: a scan of a namespace's records, in steps. */
#include "auth/token/backend.h"
#include "auth/token/records.h"
#include "auth/token/validation.h"

#define TOKENS_PER_STEP 100

/* The subject is the cursor. */
static RESULT tidy_step(Txn *txn, const Task *task, UNUSED bool *again)
{
    Task next = {txn_now(txn), task->ns, task->kind, task->subject};
    StrList names;
    StrList valid;
    StrList invalid;
    GUARD(token_next_names(txn, task->ns, &next.subject, TOKENS_PER_STEP, &names));
    GUARD(token_partition_by_validity(txn, task->ns, names, &valid, &invalid));
    Token *token;
    STRLIST_EACH (name, invalid) {
        GUARD(token_load(txn, task->ns, *name, &token));
        if (token != NULL)
            GUARD(token_revoke(txn, token));
    }
    STRLIST_EACH (name, valid) {
        GUARD(token_load(txn, task->ns, *name, &token));
        if (token != NULL)
            GUARD(token_forget_lost_children(txn, token));
    }
    return next.subject.len > 0 ? task_queue_add(txn, &next) : OK;
}

const TaskKind TOKEN_TIDY_TASK = {.name = "token-tidy", .run = tidy_step};

Result token_schedule_tidy(Txn *txn, const Namespace *ns)
{
    /* The same task every time, so that requests do not pile up. */
    const Task task = {.due = 1, .ns = ns, .kind = str_of(TOKEN_TIDY_TASK.name)};
    return task_queue_add(txn, &task);
}

Result token_tidy(Request *request, Response *response)
{
    lease_answer_tidy(request, response);
    return token_schedule_tidy(request->txn, request->ns);
}
