/* Until when and how often data may be read. A secret has limits for all its versions, and a version its own. */
#pragma once

#include "api/routes/route.h"

/* In both, 0 is no limit. */
typedef struct {
    Time expires_at;
    int64_t max_reads;
} KvLimits;

/* The stricter of each. */
KvLimits kv_limits_combine(KvLimits a, KvLimits b);

bool kv_limits_have_expired(KvLimits limits, Time now);

/* Applies the members `expires_at` and `max_reads` that `sent` has. Null, the empty string and 0 lift a limit. */
RESULT kv_limits_update(const Request *request, const Json *sent, KvLimits *limits);

/* To and from the members of a record. */
KvLimits kv_limits_decode(const Json *document);
void kv_limits_encode(KvLimits limits, Json *document);

/* Sets the members of a reply, for the limits that are set. */
void kv_limits_describe(Arena *arena, KvLimits limits, Json *description);
