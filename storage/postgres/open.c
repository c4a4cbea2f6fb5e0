/* Opening and closing the engine. */
#include "base/crypto/crypto.h"
#include "base/log.h"
#include "storage/postgres/client/operator_settings.h"
#include "storage/postgres/internal.h"

#define DEFAULT_TABLE STR("coffer_kv_store")
#define FIRST_RETRY_PAUSE (15 * MILLISECOND)
#define LONGEST_RETRY_PAUSE (5 * SECOND)
#define TAKEOVER_POLL_PAUSE (100 * MILLISECOND)
#define IDLE_TIME MINUTE

static void close_own_connections(void *context)
{
    Postgres *postgres = context;
    connection_close(&postgres->committer);
    connection_close(&postgres->locker);
}

static void postgres_close(Engine *engine)
{
    arena_free(((Postgres *)engine)->arena);
}

/* There is no limit to this wait: the server is to serve the moment that the store is ready. */
static RESULT prepare_after_takeover(Postgres *postgres, bool table_is_default, bool (*give_up)(Duration pause))
{
    for (bool has_said = false;; has_said = true) {
        postgres->awaits_takeover = false;
        const Result prepared = postgres_prepare_tables(postgres, table_is_default);
        if (!postgres->awaits_takeover)
            return prepared;
        if (!has_said)
            log_warn("storage", "waiting for the takeover: %s", error_message());
        if (give_up(TAKEOVER_POLL_PAUSE))
            return (Result){ERR_INVALID};
    }
}

static RESULT await_tables(Postgres *postgres, bool table_is_default, bool (*give_up)(Duration pause))
{
    const int64_t retries = postgres->options.max_connect_retries;
    Duration pause = FIRST_RETRY_PAUSE;
    for (int64_t attempt = 0;; attempt++) {
        const Result prepared = prepare_after_takeover(postgres, table_is_default, give_up);
        if (prepared.kind != ERR_UNAVAILABLE || (retries > 0 && attempt >= retries))
            return prepared;
        log_warn("storage", "waiting for the database: %s", error_message());
        if (give_up(pause))
            return prepared;
        pause = pause < LONGEST_RETRY_PAUSE / 2 ? pause * 2 : LONGEST_RETRY_PAUSE;
    }
}

static RESULT set_up(Postgres *postgres, Arena *arena, const PostgresOptions *options)
{
    *postgres = (Postgres){
        .engine = {.type = "postgresql",
                   .get = postgres_get,
                   .scan = postgres_scan,
                   .commit = postgres_commit,
                   .follow = postgres_follow,
                   .close = postgres_close},
        .arena = arena,
        .options = *options,
        .mutex = PTHREAD_MUTEX_INITIALIZER,
    };
    PostgresOptions *own = &postgres->options;
    own->table = str_copy(arena, options->table.len > 0 ? options->table : DEFAULT_TABLE);
    own->ha_table = str_copy(arena, options->ha_table);
    own->connection_url = str_copy(arena, options->connection_url);
    GUARD(operator_url_check(own->connection_url));
    postgres->tables = table_names(arena, own->table, own->ha_table);
    statements_build(arena, &postgres->tables, postgres->statements);
    GUARD(random_bytes(postgres->holder, sizeof postgres->holder));

    GUARD(target_new(arena, own->connection_url.ptr, &postgres->target));
    postgres->committer = (Connection){.target = postgres->target};
    postgres->locker = (Connection){.target = postgres->target, .is_for_lock = true};
    GUARD(arena_defer(arena, close_own_connections, postgres));
    /* The committer's connection counts towards max_parallel, and the lock's does not. */
    GUARD(pool_new(arena, postgres->target, own->max_parallel > 1 ? (size_t)own->max_parallel - 1 : 1,
                   &postgres->readers));
    return arena_check(arena);
}

Result postgres_open(const PostgresOptions *options, bool (*give_up)(Duration pause), Postgres **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(8192);
    Postgres *postgres = arena != NULL ? ARENA_NEW(arena, Postgres) : NULL;
    ENSURE_ALLOCATED(postgres);
    GUARD(set_up(postgres, arena, options));
    GUARD(target_start_probing(postgres->target));
    GUARD(await_tables(postgres, options->table.len == 0, give_up));
    (void)TAKE(arena);
    *out = postgres;
    return OK;
}

Result postgres_inspect(const PostgresOptions *options, PostgresFacts *facts, Postgres **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(8192);
    Postgres *postgres = arena != NULL ? ARENA_NEW(arena, Postgres) : NULL;
    ENSURE_ALLOCATED(postgres);
    GUARD(set_up(postgres, arena, options));
    GUARD(postgres_read_facts(postgres, options->table.len == 0, facts));
    (void)TAKE(arena);
    *out = postgres;
    return OK;
}

Engine *postgres_engine(Postgres *postgres)
{
    return &postgres->engine;
}

TableNames postgres_table_names(const Postgres *postgres, Arena *arena)
{
    return table_names(arena, postgres->options.table, postgres->options.ha_table);
}

uint64_t postgres_moves(const Postgres *postgres)
{
    return target_generation(postgres->target);
}

void postgres_close_idle(Postgres *postgres)
{
    const int64_t kept = postgres->options.max_idle_connections;
    pool_close_idle(postgres->readers, kept > 0 ? (size_t)kept : 0, clock_monotonic() - IDLE_TIME);
}
