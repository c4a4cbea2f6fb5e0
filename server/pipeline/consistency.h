/* The X-Vault-Index and X-Vault-Inconsistent headers. With them a client says which write it must see, and what a
 * standby that is behind should do. */
#pragma once

#include "server/pipeline/pipeline.h"
#include "storage/postgres/postgres.h"

typedef struct {
    bool has_index;    /* one was sent, even if it is another cluster's */
    bool has_bookmark; /* the index is this cluster's */
    Bookmark bookmark;
    bool awaits; /* wait for the bookmark before falling back */
    bool fails;  /* fall back to a 429, not to forwarding */
} Consistency;

RESULT consistency_decode(const HttpExchange *exchange, Consistency *out);

/* Adds X-Vault-Index to a write's reply. The index is that of the write, or a later one. */
void consistency_stamp_reply(HttpExchange *exchange);
