/* OpenBao's table in PostgreSQL, as a source. All calls share one connection, and so one transaction at a time. Only
 * the two calls at the end change a row of it. */
#pragma once

#include "storage/postgres/client/connection.h"
#include "storage/postgres/postgres.h"
#include "takeover/source/source.h"

typedef struct {
    Source source;
    Arena *arena;
    Connection connection;
    Connection guard; /* holds the takeover's advisory lock */
    /* Names as SQL spells them. */
    Str rows;
    Str locks; /* empty if OpenBao has no table for its lock */
    /* The start of the names of what a takeover adds to the database, not quoted. */
    Str stem;
    bool is_replica;
    Statement get;
    Statement scan;
} PostgresSource;

/* Finds OpenBao's tables by the options of its `storage` block. Fails with ERR_NOT_FOUND if the database holds no data
 * of OpenBao's, and with ERR_UNAVAILABLE if it cannot be reached. Closing the source frees all of it. */
RESULT postgres_source_open(const PostgresOptions *options, PostgresSource **out);

/* Sets `is_taken` unless another process has the advisory lock. It is held until the source is closed. */
RESULT postgres_source_try_lock(PostgresSource *postgres, bool *is_taken);

/* Until the commit or the rollback, all reads see the database as it is now. */
RESULT postgres_source_begin(PostgresSource *postgres);
RESULT postgres_source_commit(PostgresSource *postgres);
/* Does nothing outside a transaction. */
RESULT postgres_source_roll_back(PostgresSource *postgres);

/* Statements without parameters or results. */
RESULT postgres_source_run(PostgresSource *postgres, const char *format, ...) PRINTF_LIKE(2, 3);
/* The same, outside a transaction, for statements that must lock OpenBao's table. They are tried again and again for a
 * moment each, since OpenBao's requests wait behind them. */
RESULT postgres_source_alter(PostgresSource *postgres, Str script);
/* One statement, with its parameters in binary form. The caller clears `out`, which may be NULL. */
RESULT postgres_source_query(PostgresSource *postgres, StrList parameters, PGresult **out, const char *format, ...)
    PRINTF_LIKE(4, 5);
#define PARAMETERS(...) ((StrList){(Str[]){__VA_ARGS__}, COUNT_OF(((Str[]){__VA_ARGS__}))})
#define NO_PARAMETERS ((StrList){0})

/* The quoted name of something that a takeover adds. */
const char *postgres_source_name(PostgresSource *postgres, const char *ending);

/* For -undo. */
RESULT postgres_source_put(PostgresSource *postgres, Str name, Str value);
/* A folder's name ends in `/`, and all rows below it are deleted. */
RESULT postgres_source_delete(PostgresSource *postgres, Str name, bool is_folder);
