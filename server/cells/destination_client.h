/* What the source of a move asks of its destination: `sys/cells/arrivals/<id>/<step>`, with a chunk that is encrypted
 * under a key for that move. Both derive the key from the one that they share, so it never travels. */
#pragma once

#include "server/cells/peers.h"
#include "server/cells/transfer.h"

/* Waits for the answer, which is the destination's transfer as transfer_describe gives it. Fails with ERR_INVALID if
 * the destination refuses for good, and otherwise with ERR_UNAVAILABLE. */
RESULT destination_send(Peers *peers, const Transfer *transfer, Arena *arena, const char *step, Str chunk,
                        const Json **out);

/* The chunk that `peer` has sent. */
RESULT destination_open_request(Arena *arena, const PeerConfig *peer, Str id, Str encoded, Str *chunk);
