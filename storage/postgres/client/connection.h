/* One connection to PostgreSQL, on which every query has a deadline. One thread at a time may use it, and it must
 * not move while it is open. */
#pragma once

#include <libpq-fe.h>

#include "base/clock.h"
#include "storage/postgres/client/failover.h"

#define QUERY_MAX_PARAMETERS 8

typedef struct {
    const char *url;       /* borrowed */
    bool is_operators;     /* the URL is as the operator wrote it; otherwise conninfo_write has made it */
    PGconn *link;          /* NULL while it is closed; any query opens it */
    bool is_direct;        /* not through a pooler, so its session is its own */
    bool may_lack_replica; /* the server has stopped waiting for a synchronous replica, and will report success */
    uint64_t prepared;     /* a bit for each statement */
    uint64_t max_received; /* if not 0, it gives up on a server that sends more bytes than this over TCP */
    Target *target;        /* if set, it takes the place of the URL, and the connection moves when that does */
    bool is_for_lock;
    uint64_t generation; /* the target's, when it was last opened */
} Connection;

typedef struct {
    const char *text; /* with a cast on every parameter */
    unsigned number;  /* from 1 to 63 for one that is worth preparing, and unique; otherwise 0 */
} Statement;

/* Parameters and results are in binary form. */
typedef struct {
    Statement statement;
    Str parameters[QUERY_MAX_PARAMETERS];
    int parameter_count;
} Query;

DEFINE_CLEANUP(PGresult, PQclear)
DEFINE_CLEANUP(PQconninfoOption, PQconninfoFree)

/* Opens it, unless it is open and the server has not hung up. Logging in is bound by `connect_timeout`, and hosts that
 * hang take at most half of the time to the deadline from one that answers. Fails with ERR_UNAVAILABLE. */
RESULT connection_open(Connection *connection, Duration deadline);
void connection_close(Connection *connection);

/* Whether its target has moved since it was opened. */
bool connection_is_outdated(const Connection *connection);

/* Runs one statement as a transaction of its own; the caller clears `out`. If the server refuses it, and so nothing
 * has changed, it fails with ERR_NOT_ACTIVE for a read-only database, with ERR_CONFLICT if it is worth running again,
 * and otherwise with ERR_INTERNAL. If no answer comes, it closes the connection and fails with ERR_UNAVAILABLE. */
RESULT connection_query(Connection *connection, const Query *query, Duration deadline, PGresult **out);

/* The same for statements without parameters or results, which run as one transaction. */
RESULT connection_run_script(Connection *connection, const char *script, Duration deadline);

/* The same within a transaction that an earlier script began: it never opens another connection. */
RESULT connection_continue_script(Connection *connection, const char *script, Duration deadline);

/* A value of a result. NULL reads as empty, 0 or false. */
Str result_bytes(const PGresult *result, int row, int column);
int64_t result_bigint(const PGresult *result, int row, int column);
bool result_bool(const PGresult *result, int row, int column);

/* Parameters, in the arena. */
Str parameter_bigint(Arena *arena, int64_t number);
Str parameter_bytea_array(Arena *arena, const Str *items, size_t count);

/* A name quoted as an SQL identifier, whatever it holds. */
Str sql_identifier(Arena *arena, Str name);
