#include "takeover/stores.h"

#include "storage/format_version.h"
#include "storage/keyspace.h"
#include "takeover/source/files.h"
#include "takeover/source/snapshot.h"

#define POLL_PAUSE (50 * MILLISECOND)
#define LOCK_HOLDER "'handed back'"

static RESULT connect_to_source(Run *run, const PostgresOptions *options)
{
    for (int64_t attempt = 0;; attempt++) {
        const Result opened = postgres_source_open(options, &run->postgres);
        if (opened.kind != ERR_UNAVAILABLE || !run->options->is_server ||
            (options->max_connect_retries > 0 && attempt >= options->max_connect_retries))
            return opened;
        log_warn("takeover", "waiting for the database: %s", error_message());
        clock_sleep(SECOND);
    }
}

Result stores_open_source(Run *run, const StorageSettings *settings)
{
    const TakeoverOptions *options = run->options;
    if (options->snapshot.len > 0)
        return snapshot_source_open(options->snapshot.ptr, &run->source);
    if (options->files.len > 0)
        return files_source_open(options->files.ptr, &run->source);
    ENSURE(settings->kind == STORAGE_POSTGRES, ERR_INVALID,
           "the configuration's storage is not \"postgresql\": name OpenBao's data with -from-snapshot or -from-files");
    GUARD(connect_to_source(run, &settings->postgres));
    run->source = &run->postgres->source;
    return OK;
}

Result stores_await_turn(Run *run)
{
    bool is_taken = run->postgres == NULL;
    for (int attempt = 0; !is_taken; attempt++) {
        if (attempt == 1)
            log_info("takeover", "waiting for another takeover in this database to end");
        clock_sleep(attempt > 0 ? POLL_PAUSE : 0);
        GUARD(postgres_source_try_lock(run->postgres, &is_taken));
    }
    return OK;
}

static RESULT read_format(Run *run, Engine *engine, Str *out)
{
    Row row;
    Position at = 0;
    GUARD(engine->get(engine, run->arena, STR(KEYSPACE_FORMAT), &row, &at));
    *out = row.present ? row.value : STR_EMPTY;
    return OK;
}

static void close_engine(Engine *engine)
{
    engine->close(engine);
}
DEFINE_CLEANUP(Engine, close_engine)

static PostgresOptions options_for_takeover(const StorageSettings *settings)
{
    PostgresOptions options = settings->postgres;
    options.is_for_takeover = true;
    return options;
}

static RESULT inspect(const StorageSettings *settings, PostgresFacts *facts, Postgres **out)
{
    const PostgresOptions options = options_for_takeover(settings);
    return postgres_inspect(&options, facts, out);
}

Result stores_read_format(Run *run, const StorageSettings *settings, Str *out)
{
    *out = STR_EMPTY;
    ENSURE(settings->kind != STORAGE_MEMORY, ERR_INVALID, "storage \"inmem\" would not keep what is taken over");
    SCOPED(close_engine) Engine *engine = NULL;
    if (settings->kind == STORAGE_LMDB) {
        const Result opened = lmdb_engine_open_to_read(settings->path.ptr, &engine);
        if (opened.kind == ERR_NOT_FOUND)
            return OK;
        GUARD(opened);
        return read_format(run, engine, out);
    }
    PostgresFacts facts;
    Postgres *postgres = NULL;
    GUARD(inspect(settings, &facts, &postgres));
    engine = postgres_engine(postgres);
    return facts.has_tables ? read_format(run, engine, out) : OK;
}

static bool never_give_up(Duration pause)
{
    clock_sleep(pause);
    return false;
}

/* Taking the lock fails every later commit of whoever had it. The lease is not needed for commits, so it is given up at
 * once: a server can then become active as soon as the store is ready. */
static RESULT become_only_writer(Postgres *postgres)
{
    LockOutcome outcome = LOCK_REFUSED;
    GUARD(postgres_lock_take(postgres, true, &outcome));
    ENSURE(outcome != LOCK_REFUSED, ERR_UNAVAILABLE, "cannot take the lock of Coffer's store");
    return postgres_lock_release(postgres);
}

Result stores_open_to_write(Run *run, const StorageSettings *settings, Str *format)
{
    SCOPED(close_engine) Engine *engine = NULL;
    if (settings->kind == STORAGE_LMDB) {
        GUARD(lmdb_engine_open(settings->path.ptr, &engine));
    } else {
        const PostgresOptions options = options_for_takeover(settings);
        Postgres *postgres = NULL;
        GUARD(postgres_open(&options, never_give_up, &postgres));
        engine = postgres_engine(postgres);
        GUARD(read_format(run, engine, format));
        if (!format_is_in_use(*format))
            GUARD(become_only_writer(postgres));
    }
    GUARD(read_format(run, engine, format));
    ENSURE(!format_is_in_use(*format), ERR_INVALID, "Coffer's store has been initialized meanwhile");
    return run_open_store(run, TAKE(engine));
}

/* Every commit, and every taking of the lock, updates the head. */
static RESULT keep_servers_out(Run *run, const TableNames *tables)
{
    GUARD(postgres_source_run(run->postgres, "SELECT FROM %s FOR UPDATE", tables->head.ptr));
    SCOPED(PQclear) PGresult *held = NULL;
    GUARD(postgres_source_query(
        run->postgres, PARAMETERS(tables->name), &held,
        "SELECT FROM %s WHERE name = $1::text AND valid_until > now() AND holder <> " LOCK_HOLDER, tables->locks.ptr));
    ENSURE(PQntuples(held) == 0, ERR_CONFLICT, "a server holds the lock");
    return OK;
}

Result stores_open_to_hand_back(Run *run, const StorageSettings *settings, TableNames *tables)
{
    PostgresFacts facts;
    Postgres *postgres = NULL;
    GUARD(inspect(settings, &facts, &postgres));
    SCOPED(close_engine) Engine *engine = postgres_engine(postgres);
    *tables = postgres_table_names(postgres, run->arena);
    const Result kept_out = keep_servers_out(run, tables);
    ENSURE(kept_out.kind != ERR_CONFLICT, ERR_INVALID,
           "Coffer is still running on this store: stop all of its servers, and wait a few seconds for its lock");
    GUARD(kept_out);
    return run_open_store(run, TAKE(engine));
}

/* The lock is for a server that started meanwhile, and so has looked at the format already. */
Result stores_mark_handed_back(Run *run, const TableNames *tables)
{
    GUARD(postgres_source_query(run->postgres, PARAMETERS(STR(KEYSPACE_FORMAT), STR(FORMAT_HANDED_BACK)), NULL,
                                "UPDATE %s SET value = $2::bytea WHERE key = $1::bytea", tables->rows.ptr));
    return postgres_source_query(run->postgres, PARAMETERS(tables->name), NULL,
                                 "UPDATE %s SET holder = " LOCK_HOLDER ", leadership = '', valid_until = '9999-01-01'"
                                 " WHERE name = $1::text",
                                 tables->locks.ptr);
}

void stores_close(Run *run)
{
    const Str message = str_copy(run->arena, str_of(error_message()));
    run_close_store(run);
    if (run->source != NULL)
        run->source->close(run->source);
    run->source = NULL;
    run->postgres = NULL;
    error_set("%.*s", STR_ARG(message));
}
