/* Counts a request against its token's `num_uses`. */
#pragma once

#include "server/pipeline/attempt.h"

/* DUE -> COMMITTED, in token_uses_spend_ahead. There is no way back. */
typedef enum {
    TOKEN_USE_DUE,       /* each attempt counts the use in its own transaction */
    TOKEN_USE_COMMITTED, /* a transaction of its own has counted it, so no attempt counts it again */
} TokenUseState;

typedef struct {
    TokenUseState state;
    const Caller *caller; /* once COMMITTED */
} TokenUse;

/* Counts the use in the request's transaction, whether or not the request succeeds. */
RESULT token_uses_spend(const Attempt *attempt);

/* The same, unless the use is already committed. */
RESULT token_uses_spend_if_due(const Dispatch *dispatch);

/* Call this before a handler that writes to another system. Such a write would stay done if the request then lost the
 * race for the token's last use. So this commits the use first, and fails with ERR_CONFLICT to restart the request. */
RESULT token_uses_spend_ahead(Dispatch *dispatch);

/* The caller whose use is committed, or NULL. Later attempts act as this caller, since its token may now be gone. */
const Caller *token_uses_committed_caller(const Dispatch *dispatch);
