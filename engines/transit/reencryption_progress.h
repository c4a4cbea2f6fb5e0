/*
 * The progress of re-encrypting applications' data, as the clients that do it report it. It is only shown: no decision
 * depends on it.
 */
#pragma once

#include "api/routes/request.h"
#include "engines/transit/keys/key.h"

/* Stores the request's report in place of the source's last one. */
RESULT reencryption_progress_report(const Request *request, const Key *key, Str source);

/* Forgets the source's report. With `only_if_over`, keeps it if its re-encryption is still running. */
RESULT reencryption_progress_forget(const Request *request, const Key *key, Str source, bool only_if_over);

/* Adds the reports of re-encryption to the key's latest version to `out`, by source. */
RESULT reencryption_progress_describe(const Request *request, const Key *key, Json *out);
