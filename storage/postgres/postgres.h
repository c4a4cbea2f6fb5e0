/* The `postgresql` engine, which many servers share, and the lock that says which of them may write. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"
#include "storage/engine.h"

#define LEADERSHIP_ID_SIZE 16
/* In SQL, the key of the advisory lock that a takeover holds while it runs. */
#define POSTGRES_TAKEOVER_LOCK "hashtext('coffer: takeover')"

typedef struct Postgres Postgres;

typedef struct {
    Str connection_url; /* empty leaves all to the PG* variables */
    Str table;          /* empty for the default */
    Str ha_table;
    bool ha_enabled;
    bool skip_create_table;
    bool is_for_takeover; /* it may stand empty beside OpenBao's data, and be unfinished */
    int64_t max_parallel;
    int64_t max_idle_connections;
    int64_t max_connect_retries; /* 0 for no end */
    Duration query_timeout;
    Duration lease;
} PostgresOptions;

/* Reads a storage block's options, and lists those that mean nothing. A failure names the option. */
RESULT postgres_read_options(Arena *arena, const Json *given, PostgresOptions *out, StrList *unknown);

/* Connects, and makes the tables unless they exist. Fails on a database that holds OpenBao's data, and waits while that
 * is being taken over. `give_up` is asked between attempts, and waits up to the given time. */
RESULT postgres_open(const PostgresOptions *options, bool (*give_up)(Duration pause), Postgres **out);

/* What a database is like for the role that connects. */
typedef struct {
    bool has_tables; /* all of them */
    bool is_replica;
    bool may_create_tables;
    bool may_use_tables; /* with every privilege that the engine needs */
    bool is_read_only;   /* by a setting, or as a replica */
    bool is_durable;     /* neither fsync nor synchronous_commit is off */
} PostgresFacts;

/* As postgres_open, but it tries once and makes no table. Use the engine only if there are tables. */
RESULT postgres_inspect(const PostgresOptions *options, PostgresFacts *facts, Postgres **out);

/* For store_open, which takes it over: closing the engine frees all of this. */
Engine *postgres_engine(Postgres *postgres);

typedef struct {
    Str name; /* of the store, in the lock's row. The others are quoted */
    Str rows;
    Str head;
    Str log;
    Str locks;
} TableNames;

/* A copy, in the arena. */
TableNames postgres_table_names(const Postgres *postgres, Arena *arena);

/* A position in the commit log that means the same on every server. Promotion and restore reuse indexes, so the random
 * id of the leadership that made the commit is part of it. */
typedef struct {
    uint8_t leadership[LEADERSHIP_ID_SIZE];
    uint64_t epoch;
    uint64_t index;
} Bookmark;

#define BOOKMARK_SIZE (LEADERSHIP_ID_SIZE + 16)
Str bookmark_encode(Arena *arena, Bookmark bookmark);
MUST_USE bool bookmark_decode(Str bytes, Bookmark *out);

/* The last commit that this server has made or followed. */
Bookmark postgres_bookmark(Postgres *postgres);

/* The same for a position of this server's store that may be one commit ahead. */
Bookmark postgres_bookmark_through(Postgres *postgres, Position position);

/* The position from which on this server's store holds all that the bookmark stands for; POSITION_UNKNOWN if the
 * engine has not been followed that far. */
Position postgres_position_of(Postgres *postgres, Bookmark bookmark);

/* Grows whenever this server's connections move to another database server, which may lack the latest commits. */
uint64_t postgres_moves(const Postgres *postgres);

/* Closes the connections past `max_idle_connections` that have not been used for a while. */
void postgres_close_idle(Postgres *postgres);

/* The lock. These calls have a connection of their own, and one thread at a time may make them. */

typedef struct {
    bool is_replica;   /* the database is in recovery, and so takes no writes */
    bool is_read_only; /* as a replica, or by a setting */
    bool is_free;      /* nobody holds it, or its lease has run out, or this process held it last */
    Duration age;      /* of the last renewal that this database has seen, by its clock; INT64_MAX if there is none */
} LockState;

RESULT postgres_lock_observe(Postgres *postgres, LockState *out);

typedef enum {
    LOCK_REFUSED,
    LOCK_TAKEN,
    LOCK_TAKEN_UNSEEN, /* its row had been deleted, so the last holder's lease may still be running */
} LockOutcome;

/* Takes the lock if it is free, or with `by_force` in any case, and starts a new leadership: from then on no commit of
 * an earlier one succeeds. */
RESULT postgres_lock_take(Postgres *postgres, bool by_force, LockOutcome *out);

/* Clears `is_held` if the lock is gone, or the database has lost commits of this leadership. It never makes a row. */
RESULT postgres_lock_renew(Postgres *postgres, bool *is_held);

/* Ends the lease now, if this leadership still has it. */
RESULT postgres_lock_release(Postgres *postgres);
