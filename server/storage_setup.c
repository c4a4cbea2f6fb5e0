#include "server/storage_setup.h"

#include <signal.h>

#include "base/options.h"

static void warn_of_unused(const TypedBlock *block, Str option)
{
    log_warn("config", "%.*s: storage option \"%.*s\" has no effect", STR_ARG(block->where), STR_ARG(option));
}

static RESULT open_embedded(Arena *arena, const TypedBlock *block, Engine **out)
{
    const bool is_lmdb = str_is(block->type, "lmdb");
    JSON_EACH_MEMBER (option, block->options) {
        if (!is_lmdb || !str_is(option->key, "path"))
            warn_of_unused(block, option->key);
    }
    if (!is_lmdb)
        return memory_engine_open(out);
    Str path = STR_EMPTY;
    GUARD(option_text(arena, block->options, "path", &path));
    ENSURE(path.len > 0, ERR_INVALID, "storage \"lmdb\" needs a \"path\"");
    return lmdb_engine_open(path.ptr, out);
}

/* Signals are held back while the server starts, and it may wait for its database without end. */
static bool is_told_to_stop_within(Duration pause)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    return sigtimedwait(&signals, NULL, &(struct timespec){pause / SECOND, pause % SECOND}) > 0;
}

static RESULT open_postgres(Arena *arena, const TypedBlock *block, OpenedStorage *out)
{
    PostgresOptions *options = &out->postgres_options;
    StrList unknown = {0};
    GUARD(postgres_read_options(arena, block->options, options, &unknown));
    STRLIST_EACH (option, unknown)
        warn_of_unused(block, *option);
    if (config_variable("PG_CONNECTION_URL").len > 0)
        options->connection_url = config_variable("PG_CONNECTION_URL");
    GUARD(postgres_open(options, is_told_to_stop_within, &out->postgres));
    out->engine = postgres_engine(out->postgres);
    return OK;
}

static RESULT open_by_type(Arena *arena, const TypedBlock *block, OpenedStorage *out)
{
    if (str_is(block->type, "postgresql"))
        return open_postgres(arena, block, out);
    ENSURE(str_is(block->type, "lmdb") || str_is(block->type, "inmem"), ERR_INVALID,
           "unknown storage type \"%.*s\": use \"postgresql\", \"lmdb\" or \"inmem\"", STR_ARG(block->type));
    return open_embedded(arena, block, &out->engine);
}

Result storage_open(Arena *arena, const TypedBlock *block, OpenedStorage *out)
{
    *out = (OpenedStorage){0};
    return error_context(open_by_type(arena, block, out), "%.*s", STR_ARG(block->where));
}
