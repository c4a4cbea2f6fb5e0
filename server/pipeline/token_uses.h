/* Counting a request against its token's use limit. */
#pragma once

#include "server/pipeline/dispatch.h"

/* In the request's transaction, whether or not the request succeeds. */
RESULT token_uses_spend(const Attempt *attempt);

/* Before the handler of a ROUTE_REACHES_OUT: what a write does outside storage would stay done if it then lost the race
 * for the token's last use. So this commits the use, sets `paid_caller`, and has the request start again. */
RESULT token_uses_spend_ahead(Dispatch *dispatch);

/* As token_uses_spend, unless that has counted the request. */
RESULT uses_spend_unless_paid(const Dispatch *dispatch);
