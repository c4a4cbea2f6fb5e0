#include "server/config/storage.h"

#include <signal.h>

#include "base/hcl/block_options.h"

static void warn_of_unused(const TypedBlock *block, Str option)
{
    log_warn("config", "%.*s: storage option \"%.*s\" has no effect", STR_ARG(block->where), STR_ARG(option));
}

static RESULT read_embedded(Arena *arena, const TypedBlock *block, StorageSettings *out)
{
    const bool is_lmdb = out->kind == STORAGE_LMDB;
    JSON_EACH_MEMBER (option, block->options) {
        if (!is_lmdb || !str_is(option->key, "path"))
            warn_of_unused(block, option->key);
    }
    if (!is_lmdb)
        return OK;
    GUARD(option_text(arena, block->options, "path", &out->path));
    ENSURE(out->path.len > 0, ERR_INVALID, "storage \"lmdb\" needs a \"path\"");
    return OK;
}

static RESULT read_postgres(Arena *arena, const TypedBlock *block, PostgresOptions *options)
{
    StrList unknown = {0};
    GUARD(postgres_read_options(arena, block->options, options, &unknown));
    STRLIST_EACH (option, unknown)
        warn_of_unused(block, *option);
    if (config_variable("PG_CONNECTION_URL").len > 0)
        options->connection_url = config_variable("PG_CONNECTION_URL");
    return OK;
}

static RESULT read_by_type(Arena *arena, const TypedBlock *block, StorageSettings *out)
{
    *out = (StorageSettings){.kind = STORAGE_POSTGRES, .path = STR_EMPTY};
    if (str_is(block->type, "postgresql"))
        return read_postgres(arena, block, &out->postgres);
    ENSURE(str_is(block->type, "lmdb") || str_is(block->type, "inmem"), ERR_INVALID,
           "unknown storage type \"%.*s\": use \"postgresql\", \"lmdb\" or \"inmem\"", STR_ARG(block->type));
    out->kind = str_is(block->type, "lmdb") ? STORAGE_LMDB : STORAGE_MEMORY;
    return read_embedded(arena, block, out);
}

Result storage_read_settings(Arena *arena, const TypedBlock *block, StorageSettings *out)
{
    return error_context(read_by_type(arena, block, out), "%.*s", STR_ARG(block->where));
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

static RESULT open_engine(const StorageSettings *settings, OpenedStorage *out)
{
    if (settings->kind == STORAGE_MEMORY)
        return memory_engine_open(&out->engine);
    if (settings->kind == STORAGE_LMDB)
        return lmdb_engine_open(settings->path.ptr, &out->engine);
    out->postgres_options = settings->postgres;
    GUARD(postgres_open(&out->postgres_options, is_told_to_stop_within, &out->postgres));
    out->engine = postgres_engine(out->postgres);
    return OK;
}

Result storage_open(Arena *arena, const TypedBlock *block, OpenedStorage *out)
{
    *out = (OpenedStorage){0};
    StorageSettings settings;
    GUARD(storage_read_settings(arena, block, &settings));
    return error_context(open_engine(&settings, out), "%.*s", STR_ARG(block->where));
}
