/* The one database server that all of a node's connections use, and the move to another after a failover.
 *
 * An open connection never learns that its address leads elsewhere by now, so a thread makes a new one every few
 * seconds to see. Each move starts a generation, and the connections of earlier ones are given up. Safe to use from
 * any thread. */
#pragma once

#include "storage/postgres/client/multi_host.h"

typedef struct Target Target;

/* It lives in the arena, and ends with it. The URL is the operator's, and is borrowed. */
RESULT target_new(Arena *arena, const char *url, Target **out);
RESULT target_start_probing(Target *target);

uint64_t target_generation(const Target *target);

/* Logs in, and moves the node if that reaches another writable server. Only the lock's connection takes the node from a
 * writable server to a read-only one: any other fails there. `out` is the caller's to finish. */
RESULT target_connect(Target *target, bool is_for_lock, Duration deadline, PGconn **out, uint64_t *generation);

/* What the lock's connection has found. */
typedef enum {
    TARGET_WRITABLE,
    TARGET_FOLLOWING,   /* read-only, and it shows that an active node renews the lock elsewhere */
    TARGET_READ_ONLY,   /* and it shows no such thing */
    TARGET_UNREACHABLE, /* no connection could be made */
    TARGET_LOST,        /* a query got no answer, so the other connections may be dead too */
} TargetState;

/* Ignored if the node has moved since that generation. */
void target_report(Target *target, uint64_t generation, TargetState state);
