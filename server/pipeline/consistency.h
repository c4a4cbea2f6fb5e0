/* X-Vault-Index and X-Vault-Inconsistent: how a client says which write it must see, and what a standby that is behind
 * should do. */
#pragma once

#include "server/pipeline/pipeline.h"
#include "storage/postgres/postgres.h"

typedef struct {
    bool has_index; /* any, even another cluster's */
    bool has_bookmark;
    Bookmark bookmark;
    bool awaits; /* for the bookmark, before it falls back */
    bool fails;  /* the fallback is 429, not forwarding */
} Consistency;

RESULT consistency_decode(const HttpExchange *exchange, Consistency *out);

/* Gives the reply to a write an index that is at or after it. */
void consistency_stamp_reply(HttpExchange *exchange);
