/* The options of a `storage "postgresql"` block. */
#include "base/hcl/block_options.h"

#include "base/log.h"
#include "storage/postgres/postgres.h"

/* PostgreSQL cuts names at 63 bytes, and two more tables are named after this one. */
#define MAX_TABLE_NAME 53
#define MAX_PARALLEL 1024
#define SHORTEST_LEASE SECOND

static const char *const KNOWN[] = {
    "connection_url",
    "table",
    "ha_table",
    "ha_enabled",
    "skip_create_table",
    "max_parallel",
    "max_idle_connections",
    "max_connect_retries",
    "query_timeout",
    "ha_lease_duration",
};

static RESULT read_table(Arena *arena, const Json *given, const char *name, Str *out)
{
    GUARD(option_text(arena, given, name, out));
    ENSURE(out->len <= MAX_TABLE_NAME, ERR_INVALID, "%s is longer than %d bytes", name, MAX_TABLE_NAME);
    return OK;
}

/* OpenBao takes any number for these. To it, a `max_parallel` below 1 and negative retries mean "no limit". */
static RESULT read_counts(const Json *given, PostgresOptions *out)
{
    GUARD(option_count(given, "max_parallel", INT32_MIN, INT32_MAX, &out->max_parallel));
    GUARD(option_count(given, "max_idle_connections", INT32_MIN, INT32_MAX, &out->max_idle_connections));
    GUARD(option_count(given, "max_connect_retries", INT32_MIN, INT32_MAX, &out->max_connect_retries));
    if (out->max_parallel < 1 || out->max_parallel > MAX_PARALLEL) {
        log_warn("config", "max_parallel is taken to be %d, the most that it can be", MAX_PARALLEL);
        out->max_parallel = MAX_PARALLEL;
    }
    if (out->max_idle_connections < -1)
        out->max_idle_connections = -1;
    if (out->max_connect_retries < 0)
        out->max_connect_retries = 0;
    return OK;
}

Result postgres_read_options(Arena *arena, const Json *given, PostgresOptions *out, StrList *unknown)
{
    *out = (PostgresOptions){
        .connection_url = STR_EMPTY,
        .table = STR_EMPTY,
        .ha_table = STR("coffer_ha_locks"),
        .max_parallel = 16,
        .max_idle_connections = 2,
        .max_connect_retries = 1,
        .query_timeout = 10 * SECOND,
        .lease = 3 * SECOND,
    };
    GUARD(option_text(arena, given, "connection_url", &out->connection_url));
    GUARD(read_table(arena, given, "table", &out->table));
    GUARD(read_table(arena, given, "ha_table", &out->ha_table));
    GUARD(option_bool(given, "ha_enabled", &out->ha_enabled));
    GUARD(option_bool(given, "skip_create_table", &out->skip_create_table));
    GUARD(read_counts(given, out));
    GUARD(option_duration(given, "query_timeout", &out->query_timeout));
    GUARD(option_duration(given, "ha_lease_duration", &out->lease));
    ENSURE(out->query_timeout > 0 && out->query_timeout <= HOUR, ERR_INVALID,
           "query_timeout must be above 0, and at most 1h");
    ENSURE(out->lease >= SHORTEST_LEASE && out->lease <= HOUR, ERR_INVALID, "ha_lease_duration must be from 1s to 1h");

    JSON_EACH_MEMBER (option, given) {
        size_t i = 0;
        while (i < COUNT_OF(KNOWN) && !str_is(option->key, KNOWN[i]))
            i++;
        if (i == COUNT_OF(KNOWN))
            strlist_add(arena, unknown, option->key);
    }
    return arena_check(arena);
}
