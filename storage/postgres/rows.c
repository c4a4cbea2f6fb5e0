/* Reading rows, and committing them. */
#include "base/metrics.h"
#include "storage/postgres/internal.h"

DEFINE_METRIC(get_metric, METRIC_SUMMARY, "postgres.get")
DEFINE_METRIC(list_metric, METRIC_SUMMARY, "postgres.list")
DEFINE_METRIC(put_metric, METRIC_SUMMARY, "postgres.put")
DEFINE_METRIC(delete_metric, METRIC_SUMMARY, "postgres.delete")

enum {
    LEADERSHIP_COLUMN,
    INDEX_COLUMN,
    VALUE_COLUMN,
    KEY_COLUMN,
};

/* Runs a read, and finds the position of its snapshot in this process. */
static RESULT read_snapshot(Postgres *postgres, const Query *query, PGresult **out, Position *at)
{
    const LogProgress before = postgres_progress(postgres);
    GUARD(pool_query(postgres->readers, query, query_deadline(postgres), out));
    ENSURE(PQntuples(*out) > 0, ERR_INTERNAL, "postgresql: the row of %s is missing", postgres->tables.head.ptr);

    const uint64_t index = (uint64_t)result_bigint(*out, 0, INDEX_COLUMN);
    const LogProgress after = postgres_progress(postgres);
    const bool is_same_history = leadership_is(before.bookmark.leadership, result_bytes(*out, 0, LEADERSHIP_COLUMN)) &&
                                 index >= before.bookmark.index && after.resets == before.resets;
    *at = is_same_history ? before.position + (index - before.bookmark.index) : POSITION_UNKNOWN;
    return OK;
}

Result postgres_get(Engine *engine, Arena *arena, Str key, Row *out, Position *at)
{
    TIME_SCOPE(get_metric);
    Postgres *postgres = (Postgres *)engine;
    SCOPED(PQclear) PGresult *result = NULL;
    GUARD(read_snapshot(postgres, &(Query){postgres->statements[SQL_GET], {key}, 1}, &result, at));
    *out = (Row){key, str_copy(arena, result_bytes(result, 0, VALUE_COLUMN)), !PQgetisnull(result, 0, VALUE_COLUMN)};
    return arena_check(arena);
}

Result postgres_scan(Engine *engine, Arena *arena, KeyRange range, size_t limit, Rows *out, Position *at)
{
    TIME_SCOPE(list_metric);
    Postgres *postgres = (Postgres *)engine;
    const Str most = parameter_bigint(arena, limit < INT64_MAX ? (int64_t)limit : INT64_MAX);
    GUARD(arena_check(arena));
    SCOPED(PQclear) PGresult *result = NULL;
    GUARD(read_snapshot(postgres, &(Query){postgres->statements[SQL_SCAN], {range.from, range.to, most}, 3}, &result,
                        at));
    for (int i = 0; i < PQntuples(result) && !PQgetisnull(result, i, KEY_COLUMN); i++)
        GUARD(rows_add_copy(arena, out, result_bytes(result, i, KEY_COLUMN), result_bytes(result, i, VALUE_COLUMN)));
    return OK;
}

typedef struct {
    StrList keys;
    StrList values;
    StrList deleted;
} SplitChanges;

static SplitChanges split_changes(Arena *arena, const Row *changes, size_t count)
{
    SplitChanges split = {0};
    for (size_t i = 0; i < count; i++) {
        strlist_add(arena, changes[i].present ? &split.keys : &split.deleted, changes[i].key);
        if (changes[i].present)
            strlist_add(arena, &split.values, changes[i].value);
    }
    return split;
}

static Str array_of(Arena *arena, StrList items)
{
    return parameter_bytea_array(arena, items.items, items.count);
}

static RESULT send_commit(Postgres *postgres, const Query *query)
{
    const Duration deadline = query_deadline(postgres);
    /* Until the statement is sent, a failure is sure to have changed nothing. */
    ENSURE(!failed(connection_open(&postgres->committer, deadline)), ERR_NOT_ACTIVE, "%s", error_message());
    SCOPED(PQclear) PGresult *result = NULL;
    const Result sent = connection_query(&postgres->committer, query, deadline, &result);
    if (sent.kind == ERR_NOT_ACTIVE) /* a session can stay read-only when the database no longer is */
        connection_close(&postgres->committer);
    GUARD(sent.kind == ERR_UNAVAILABLE ? error_context(sent, "the change may or may not have been stored") : sent);
    ENSURE(PQntuples(result) == 1, ERR_NOT_ACTIVE, "this node no longer holds the lock");
    return OK;
}

Result postgres_commit(Engine *engine, const Row *changes, size_t count, Position position)
{
    Postgres *postgres = (Postgres *)engine;
    const Duration start = clock_monotonic();
    const LogProgress progress = postgres_progress(postgres);
    ENSURE(progress.is_own && progress.position + 1 == position, ERR_NOT_ACTIVE, "this node no longer holds the lock");
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    ENSURE_ALLOCATED(arena);
    const SplitChanges split = split_changes(arena, changes, count);
    const Query query = {
        postgres->statements[SQL_COMMIT],
        {leadership_str(progress.bookmark.leadership), parameter_bigint(arena, (int64_t)progress.bookmark.index + 1),
         postgres->options.table, array_of(arena, split.keys), array_of(arena, split.values),
         array_of(arena, split.deleted), log_keys_encode(arena, changes, count)},
        7,
    };
    GUARD(arena_check(arena));
    GUARD(send_commit(postgres, &query));

    if (split.keys.count > 0)
        metric_observe_since(put_metric, start);
    if (split.deleted.count > 0)
        metric_observe_since(delete_metric, start);
    HOLD_MUTEX(&postgres->mutex);
    postgres->progress.bookmark.index++;
    postgres->progress.position++;
    return OK;
}
