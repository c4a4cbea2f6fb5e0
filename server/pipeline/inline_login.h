/* Inline authentication: a login that is carried inside another request, in the X-Vault-Inline-Auth-* headers or in an
 * item of sys/transaction. It identifies the caller of that one request, and issues no token. */
#pragma once

#include "server/pipeline/attempt.h"

typedef struct {
    Request parsed;   /* its `data` is NULL until it is decoded */
    Attempt *attempt; /* NULL unless the request's latest attempt ran the login */
} InlineLogin;

bool inline_login_is_present(const Dispatch *dispatch);

/* Runs the login, and makes whoever it authenticates the caller of the dispatch's attempt. */
RESULT inline_login_identify(Dispatch *dispatch);

bool inline_login_has_failed(const InlineLogin *login);
