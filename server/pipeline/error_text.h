/* The error text of a failed request. Clients compare it whole, so it follows OpenBao's rule.
 *
 * On a route that needs a token, OpenBao collects Go errors in a list, and prints that as
 * "1 error occurred:\n\t* <message>\n\n". Those are a denial by the ACL, a path or operation that a mount lacks, an
 * internal error, and whatever else a handler marks with error_wrapped. A handler's other refusals are bare, as is all
 * that fails before the token is accepted, and all that fails on a route that needs no token, such as a login. */
#pragma once

#include "server/pipeline/attempt.h"

/* Both are empty for an attempt without an error. */
Str error_text_for_client(const Attempt *attempt);

/* For the audit log's response entry, where the denial of a missing or bad token is wrapped too. */
Str error_text_for_audit(const Attempt *attempt);
