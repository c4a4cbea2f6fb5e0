/* How far the re-encryption of applications' data has come, as those who do it report. Nothing depends on it. */
#pragma once

#include "api/routes/request.h"
#include "engines/transit/keys/key.h"

/* Stores the request's report in place of the source's last one. */
RESULT reencryption_progress_report(const Request *request, const Key *key, Str source);

/* Forgets the source's pass; with `only_if_over`, unless it is running. */
RESULT reencryption_progress_forget(const Request *request, const Key *key, Str source, bool only_if_over);

/* Adds the passes towards the key's latest version to `out`, by source. */
RESULT reencryption_progress_describe(const Request *request, const Key *key, Json *out);
