/* The parts of the `postgresql` engine, for the files of this folder. */
#pragma once

#include "storage/postgres/pool.h"
#include "storage/postgres/postgres.h"
#include "storage/postgres/statements.h"

/* How far this process has followed or written the log. */
typedef struct {
    Bookmark bookmark;
    Position position; /* the bookmark's, in this process: it only grows, even where the database goes back in time */
    uint64_t resets;   /* how often the log could not be followed */
    bool is_own;       /* the bookmark's leadership is the one that this process took last */
} LogProgress;

struct Postgres {
    Engine engine;
    Arena *arena; /* holds all of this */
    PostgresOptions options;
    TableNames tables;
    bool is_beside_openbaos; /* the configuration names OpenBao's table, and these are named after it */
    bool awaits_takeover;    /* that is why its tables could not be used when they were last looked at */
    Statement statements[SQL_COUNT];
    Target *target;
    Pool *readers;
    Connection committer;
    Connection locker;
    uint8_t holder[LEADERSHIP_ID_SIZE]; /* names this process in the lock's row */

    pthread_mutex_t mutex; /* guards what follows */
    uint8_t own_leadership[LEADERSHIP_ID_SIZE];
    LogProgress progress;
};

LogProgress postgres_progress(Postgres *postgres);

/* Makes the tables if they are missing and may be made. Fails with ERR_UNAVAILABLE while it is worth trying again. */
RESULT postgres_prepare_tables(Postgres *postgres, bool table_is_default);

/* Changes nothing, and fails where postgres_prepare_tables would for what the database holds. */
RESULT postgres_read_facts(Postgres *postgres, bool table_is_default, PostgresFacts *out);

/* The engine's calls. */
RESULT postgres_get(Engine *engine, Arena *arena, Str key, Row *out, Position *at);
RESULT postgres_scan(Engine *engine, Arena *arena, KeyRange range, size_t limit, Rows *out, Position *at);
RESULT postgres_commit(Engine *engine, const Row *changes, size_t count, Position position);
RESULT postgres_follow(Engine *engine, Arena *arena, NewCommits *out);

/* The changed keys as a row of the log holds them. */
Str log_keys_encode(Arena *arena, const Row *changes, size_t count);

static inline Duration query_deadline(const Postgres *postgres)
{
    return clock_monotonic() + postgres->options.query_timeout;
}

static inline Str leadership_str(const uint8_t id[static LEADERSHIP_ID_SIZE])
{
    return str_bytes(id, LEADERSHIP_ID_SIZE);
}

/* Before the first leadership the head has no id, which reads as zeroes. */
static inline bool leadership_is(const uint8_t id[static LEADERSHIP_ID_SIZE], Str stored)
{
    static const uint8_t NONE[LEADERSHIP_ID_SIZE] = {0};
    return str_eq(leadership_str(id), stored.len > 0 ? stored : leadership_str(NONE));
}
