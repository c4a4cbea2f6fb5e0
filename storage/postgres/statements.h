/* The SQL of the engine, with the configured tables' names in place. docs/storage-format.md describes the tables. */
#pragma once

#include "storage/postgres/client/connection.h"
#include "storage/postgres/postgres.h"

/* The log keeps this many commits. A follower that is further behind empties its cache. */
#define LOG_LENGTH 8192
#define LOG_PAGE 256

typedef enum {
    SQL_CREATE_TABLES,
    SQL_GET,
    SQL_SCAN,
    SQL_COMMIT,
    SQL_FOLLOW,
    SQL_OBSERVE_LOCK,
    SQL_TAKE_LOCK,
    SQL_RENEW_LOCK,
    SQL_COUNT,
} StatementId;

TableNames table_names(Arena *arena, Str table, Str ha_table);

void statements_build(Arena *arena, const TableNames *tables, Statement out[static SQL_COUNT]);
