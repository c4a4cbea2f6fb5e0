#include "auth/token/backend.h"
#include "auth/token/find.h"
#include "auth/token/records.h"
#include "auth/token/routes.h"

#define TIDY_STEP_TOKENS 1000

static RESULT check_revocable(const Token *token)
{
    ENSURE(token->type != TOKEN_TYPE_BATCH, ERR_INVALID, "batch tokens cannot be revoked");
    return OK;
}

static RESULT revoke_tree(Request *request, UNUSED Response *response)
{
    Token *token;
    GUARD(token_named(request, &token));
    if (token == NULL)
        return OK;
    GUARD(check_revocable(token));
    return token_revoke(request->txn, token);
}

static RESULT revoke_self(Request *request, UNUSED Response *response)
{
    if (request->caller->is_inline)
        return OK;
    GUARD(check_revocable(request->caller->token));
    return token_revoke(request->txn, request->caller->token);
}

static RESULT revoke_accessor(Request *request, Response *response)
{
    Token *token;
    GUARD(token_named_by_accessor(request, &token));
    if (token != NULL)
        return token_revoke(request->txn, token);
    response_warn(request, response, "No token found with this accessor");
    return OK;
}

static RESULT revoke_orphan(Request *request, UNUSED Response *response)
{
    Token *token;
    GUARD(token_named(request, &token));
    ENSURE(request->has_sudo, ERR_INVALID, "root or sudo privileges required to revoke and orphan");
    ENSURE(token != NULL, ERR_INVALID, "token to revoke not found");
    GUARD(check_revocable(token));
    return token_revoke_alone(request->txn, token);
}

static RESULT tidy_step(Txn *txn, const Task *task, bool *again)
{
    StrList valid;
    StrList invalid;
    GUARD(token_census(txn, task->ns, &valid, &invalid));
    Token *token;
    for (size_t i = 0; i < invalid.count && i < TIDY_STEP_TOKENS; i++) {
        GUARD(token_load(txn, task->ns, invalid.items[i], &token));
        if (token != NULL)
            GUARD(token_revoke(txn, token));
    }
    *again = invalid.count > TIDY_STEP_TOKENS;
    for (size_t i = 0; i < valid.count && !*again; i++) {
        GUARD(token_load(txn, task->ns, valid.items[i], &token));
        if (token != NULL)
            GUARD(token_forget_lost_children(txn, token));
    }
    return OK;
}

const TaskKind TOKEN_TIDY_TASK = {.name = "token-tidy", .run = tidy_step};

Result token_schedule_tidy(Txn *txn, const Namespace *ns)
{
    /* The same task every time, so that requests do not pile up. */
    const Task task = {.due = 1, .ns = ns, .kind = str_of(TOKEN_TIDY_TASK.name)};
    return agenda_add(txn, &task);
}

Result token_tidy(Request *request, Response *response)
{
    lease_answer_tidy(request, response);
    return token_schedule_tidy(request->txn, request->ns);
}

const Route TOKEN_REVOKE_ROUTES[] = {
    {"revoke", "Revokes a token and its descendants.", 0, TOKEN_FIELD, .write = revoke_tree},
    {"revoke-self", "Revokes the caller's own token and its descendants.", ROUTE_TOKEN_NAMESPACE, .write = revoke_self},
    {"revoke-accessor", "Revokes the token behind an accessor, and its descendants.", 0, ACCESSOR_FIELD,
     .write = revoke_accessor},
    {"revoke-orphan", "Revokes a token, and makes orphans of its children.", 0, TOKEN_FIELD, .write = revoke_orphan},
    {"tidy", "Removes, in the background, what is still stored of tokens that have ended.", .write = token_tidy},
    {0},
};
