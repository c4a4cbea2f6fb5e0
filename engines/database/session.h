/* One piece of work on a database: the connection lock, a connection of its own, and a deadline.
 *
 * What the database refuses fails with ERR_INVALID; a database that cannot be reached, or does not answer in time, with
 * ERR_UNAVAILABLE. */
#pragma once

#include "engines/database/connection_lock.h"
#include "storage/postgres/client/connection.h"

typedef struct {
    Arena *arena;
    ConnectionLock lock;
    const Json *config;
    Connection connection;
    Duration deadline;
    Str secret;            /* kept out of messages */
    bool may_have_changed; /* false only if the database is certainly as it was */
} Session;

/* The session may be all zeroes. */
void session_close(Session *session);
DEFINE_CLEANUP(Session, session_close)

/* A connection's configuration. Unless `role` is empty, it must allow a role of that name. */
RESULT session_config(View storage, Str connection, Str role, const Json **out);

/* Takes the connection lock, reads its configuration as it is then, and logs in. */
RESULT session_open(Session *session, View storage, Str connection, Str role);

/* The same with a configuration that is not stored yet. */
RESULT session_open_with_config(Session *session, View storage, Str connection, const Json *config);

/* How long from now a change that the session has yet to send could still take effect, even if this process stalls. */
Duration session_effect_window(const Session *session);

/* Runs the statements as one transaction. If they end that themselves, the rest run one by one. */
RESULT session_execute(Session *session, Str script);

/* The first value that a query with one parameter gives, in the arena; empty if there is none. */
RESULT session_query_value(Session *session, const char *query, Str parameter, Str *out);
