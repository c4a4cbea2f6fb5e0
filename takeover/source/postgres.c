#include "takeover/source/postgres.h"

#include "storage/postgres/client/operator_settings.h"

/* Counting the rows of a large table, or deleting a large mount, is one statement. */
#define QUERY_TIME (10 * MINUTE)
#define CONNECT_TIME (10 * SECOND)
/* Leaves room for the endings within PostgreSQL's 63 bytes. */
#define LONGEST_STEM 46
#define LOCK_ATTEMPTS 40
#define LOCK_NOT_AVAILABLE "SQLSTATE 55P03"
#define NO_TIMEOUTS "SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL statement_timeout = 0"

static Duration query_deadline(void)
{
    return clock_monotonic() + QUERY_TIME;
}

/* A connection that has failed is not opened again: its transaction would be gone unnoticed. */
static RESULT send_query(Connection *connection, Statement statement, StrList parameters, PGresult **out)
{
    ENSURE(connection->link != NULL, ERR_UNAVAILABLE, "postgresql: the connection is closed");
    Query query = {statement, .parameter_count = (int)parameters.count};
    for (size_t i = 0; i < parameters.count; i++)
        query.parameters[i] = parameters.items[i];
    return connection_query(connection, &query, query_deadline(), out);
}

Result postgres_source_query(PostgresSource *postgres, StrList parameters, PGresult **out, const char *format, ...)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    va_list arguments;
    va_start(arguments, format);
    const Str text = str_vformat(arena, format, arguments);
    va_end(arguments);
    GUARD(arena_check(arena));
    GUARD(arena_check(postgres->arena));
    return send_query(&postgres->connection, (Statement){text.ptr}, parameters, out);
}

Result postgres_source_run(PostgresSource *postgres, const char *format, ...)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    va_list arguments;
    va_start(arguments, format);
    const Str text = str_vformat(arena, format, arguments);
    va_end(arguments);
    GUARD(arena_check(arena));
    GUARD(arena_check(postgres->arena));
    return connection_continue_script(&postgres->connection, text.ptr, query_deadline());
}

/* An automatic vacuum gives way only to one who has waited for a second, so some attempts take longer. */
Result postgres_source_alter(PostgresSource *postgres, Str script)
{
    for (int attempt = 1;; attempt++) {
        const Result result =
            postgres_source_run(postgres, "SET LOCAL lock_timeout = %d; %s", attempt % 4 == 0 ? 1500 : 200, script.ptr);
        if (!failed(result) || attempt == LOCK_ATTEMPTS ||
            str_find(str_of(error_message()), STR(LOCK_NOT_AVAILABLE)) == STR_NOT_FOUND)
            return result;
        clock_sleep(50 * MILLISECOND);
    }
}

const char *postgres_source_name(PostgresSource *postgres, const char *ending)
{
    return sql_identifier(postgres->arena, str_concat(postgres->arena, postgres->stem, str_of(ending))).ptr;
}

Result postgres_source_begin(PostgresSource *postgres)
{
    return postgres_source_run(postgres, "BEGIN ISOLATION LEVEL REPEATABLE READ; " NO_TIMEOUTS);
}

Result postgres_source_commit(PostgresSource *postgres)
{
    /* PostgreSQL would roll back, and report no error. */
    ENSURE(PQtransactionStatus(postgres->connection.link) != PQTRANS_INERROR, ERR_INTERNAL,
           "postgresql: the transaction has failed");
    return postgres_source_run(postgres, "COMMIT");
}

Result postgres_source_roll_back(PostgresSource *postgres)
{
    if (PQtransactionStatus(postgres->connection.link) == PQTRANS_IDLE)
        return OK;
    return postgres_source_run(postgres, "ROLLBACK");
}

/* The columns `path` and `key` of a row: "a/b/c" has "/a/b/" and "c". */
typedef struct {
    Str path;
    Str key;
} RowName;

static RowName split_name(Arena *arena, Str name)
{
    const Str whole = str_concat(arena, STR("/"), name);
    const size_t key_at = str_find_last_byte(whole, '/') + 1;
    return (RowName){str_slice(whole, 0, key_at), str_from(whole, key_at)};
}

/* The first path after those of a folder's rows: `0` follows `/`. */
static Str end_of_prefix(Arena *arena, Str prefix)
{
    return str_concat(arena, str_without_suffix(split_name(arena, prefix).path, STR("/")), STR("0"));
}

static RESULT get_row(Source *source, Arena *arena, Str name, Row *out)
{
    PostgresSource *postgres = (PostgresSource *)source;
    *out = (Row){name, STR_EMPTY};
    if (!str_is_utf8(name) || str_has_byte(name, '\0')) /* no column of text holds it */
        return OK;
    const RowName columns = split_name(arena, name);
    GUARD(arena_check(arena));
    SCOPED(PQclear) PGresult *found = NULL;
    GUARD(send_query(&postgres->connection, postgres->get, PARAMETERS(columns.path, columns.key), &found));
    *out = (Row){name, str_copy(arena, result_bytes(found, 0, 0)), PQntuples(found) > 0};
    return arena_check(arena);
}

/* Appends rows from `first` on, whose path is below `end`, until `out` has `total`. */
static RESULT scan_between(PostgresSource *postgres, Arena *arena, RowName first, Str end, size_t total, Rows *out)
{
    if (out->count >= total)
        return OK;
    const size_t wanted = total - out->count;
    const Str limit = parameter_bigint(arena, wanted < INT64_MAX ? (int64_t)wanted : INT64_MAX);
    GUARD(arena_check(arena));
    SCOPED(PQclear) PGresult *found = NULL;
    GUARD(send_query(&postgres->connection, postgres->scan, PARAMETERS(first.path, first.key, end, limit), &found));
    for (int i = 0; i < PQntuples(found); i++) {
        const Str name = str_concat(arena, str_from(result_bytes(found, i, 0), 1), result_bytes(found, i, 1));
        GUARD(rows_add(arena, out, (Row){name, str_copy(arena, result_bytes(found, i, 2)), true}));
    }
    return arena_check(arena);
}

static RESULT scan_rows(Source *source, Arena *arena, SourceRange range, size_t limit, Rows *out)
{
    PostgresSource *postgres = (PostgresSource *)source;
    const size_t total = limit < SIZE_MAX - out->count ? out->count + limit : SIZE_MAX;
    RowName first = split_name(arena, range.after.len > 0 ? range.after : range.prefix);
    if (range.after.len > 0) /* text holds no NUL, so this is the next key that there can be */
        first.key = str_concat(arena, first.key, STR("\x01"));
    if (range.except.len > 0) {
        const Str gap = split_name(arena, range.except).path;
        if (str_compare(first.path, gap) < 0) {
            GUARD(scan_between(postgres, arena, first, gap, total, out));
            first = (RowName){end_of_prefix(arena, range.except), STR_EMPTY};
        }
    }
    return scan_between(postgres, arena, first, end_of_prefix(arena, range.prefix), total, out);
}

static RESULT count_rows(Source *source, uint64_t *out)
{
    PostgresSource *postgres = (PostgresSource *)source;
    SCOPED(PQclear) PGresult *found = NULL;
    GUARD(postgres_source_query(postgres, NO_PARAMETERS, &found, "SELECT count(*) FROM %s", postgres->rows.ptr));
    *out = (uint64_t)result_bigint(found, 0, 0);
    return OK;
}

Result postgres_source_put(PostgresSource *postgres, Str name, Str value)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    const RowName columns = split_name(arena, name);
    const Str folder = str_without_suffix(columns.path, STR("/"));
    const Str parent = str_slice(folder, 0, str_find_last_byte(folder, '/') + 1);
    GUARD(arena_check(arena));
    return postgres_source_query(postgres, PARAMETERS(parent, columns.path, columns.key, value), NULL,
                                 "INSERT INTO %s (parent_path, path, key, value)"
                                 " VALUES ($1::text, $2::text, $3::text, $4::bytea)"
                                 " ON CONFLICT (path, key) DO UPDATE SET value = excluded.value",
                                 postgres->rows.ptr);
}

Result postgres_source_delete(PostgresSource *postgres, Str name, bool is_folder)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    ENSURE(!is_folder || str_ends(name, STR("/")), ERR_INTERNAL, "a folder's name lacks its slash");
    const RowName columns = split_name(arena, name);
    const Str end = end_of_prefix(arena, name);
    GUARD(arena_check(arena));
    if (!is_folder)
        return postgres_source_query(postgres, PARAMETERS(columns.path, columns.key), NULL,
                                     "DELETE FROM %s WHERE path = $1::text AND key = $2::text", postgres->rows.ptr);
    return postgres_source_query(
        postgres, PARAMETERS(columns.path, end), NULL,
        "DELETE FROM %s WHERE path >= $1::text COLLATE \"C\" AND path < $2::text COLLATE \"C\"", postgres->rows.ptr);
}

/* The lock belongs to a transaction that stays open, since through a pooler no session is ours. */
Result postgres_source_try_lock(PostgresSource *postgres, bool *is_taken)
{
    Connection *guard = &postgres->guard;
    GUARD(connection_run_script(guard, "BEGIN ISOLATION LEVEL READ COMMITTED; " NO_TIMEOUTS, query_deadline()));
    SCOPED(PQclear) PGresult *answer = NULL;
    GUARD(send_query(guard, (Statement){"SELECT pg_try_advisory_xact_lock(" POSTGRES_TAKEOVER_LOCK ")"}, NO_PARAMETERS,
                     &answer));
    *is_taken = result_bool(answer, 0, 0);
    /* Any further statement ends the snapshot of the one above, which would hold up vacuuming. */
    return connection_continue_script(guard, *is_taken ? NO_TIMEOUTS : "ROLLBACK", query_deadline());
}

/* The first of the tables that has a column which only OpenBao's has; empty if there is none. */
static RESULT find_table(PostgresSource *postgres, StrList names, const char *column, Str *out)
{
    *out = STR_EMPTY;
    STRLIST_EACH (name, names) {
        if (name->len == 0)
            continue;
        SCOPED(PQclear) PGresult *found = NULL;
        GUARD(postgres_source_query(postgres, PARAMETERS(sql_identifier(postgres->arena, *name), str_of(column)),
                                    &found,
                                    "SELECT FROM pg_attribute"
                                    " WHERE attrelid = to_regclass($1::text) AND attname = $2::text"));
        if (PQntuples(found) > 0) {
            *out = *name;
            break;
        }
    }
    return OK;
}

static RESULT find_tables(PostgresSource *postgres, const PostgresOptions *options)
{
    Arena *arena = postgres->arena;
    Str rows;
    Str locks;
    GUARD(find_table(postgres, PARAMETERS(options->table, STR("openbao_kv_store"), STR("vault_kv_store")),
                     "parent_path", &rows));
    ENSURE(rows.len > 0, ERR_NOT_FOUND,
           "the database has no table of OpenBao's: check \"connection_url\" and \"table\"");
    GUARD(find_table(postgres, PARAMETERS(options->ha_table, STR("openbao_ha_locks"), STR("vault_ha_locks")),
                     "ha_identity", &locks));
    postgres->rows = sql_identifier(arena, rows);
    postgres->locks = locks.len > 0 ? sql_identifier(arena, locks) : STR_EMPTY;
    postgres->stem = str_concat(arena, STR("coffer_"), str_slice(rows, 0, LONGEST_STEM));

    SCOPED(PQclear) PGresult *facts = NULL;
    GUARD(postgres_source_query(postgres, NO_PARAMETERS, &facts, "SELECT EXISTS (SELECT FROM %s), pg_is_in_recovery()",
                                postgres->rows.ptr));
    ENSURE(result_bool(facts, 0, 0), ERR_NOT_FOUND, "OpenBao's table %s is empty", postgres->rows.ptr);
    postgres->is_replica = result_bool(facts, 0, 1);
    return OK;
}

static void close_connections(void *context)
{
    PostgresSource *postgres = context;
    connection_close(&postgres->connection);
    connection_close(&postgres->guard);
}

static void close_source(Source *source)
{
    arena_free(((PostgresSource *)source)->arena);
}

Result postgres_source_open(const PostgresOptions *options, PostgresSource **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    PostgresSource *postgres = arena != NULL ? ARENA_NEW(arena, PostgresSource) : NULL;
    ENSURE_ALLOCATED(postgres);
    const Str url = str_copy(arena, options->connection_url);
    GUARD(operator_url_check(url));
    const Connection closed = {.url = url.ptr, .is_operators = true};
    *postgres = (PostgresSource){{get_row, scan_rows, count_rows, close_source}, arena, closed, closed};
    GUARD(arena_defer(arena, close_connections, postgres));
    GUARD(connection_open(&postgres->connection, clock_monotonic() + CONNECT_TIME));
    GUARD(find_tables(postgres, options));

    const char *rows = postgres->rows.ptr;
    postgres->get =
        (Statement){str_format(arena, "SELECT value FROM %s WHERE path = $1::text AND key = $2::text", rows).ptr, 1};
    postgres->scan = (Statement){str_format(arena,
                                            "SELECT path, key, value FROM %s"
                                            " WHERE (path, key) >= ($1::text COLLATE \"C\", $2::text COLLATE \"C\")"
                                            " AND path < $3::text COLLATE \"C\""
                                            " ORDER BY path COLLATE \"C\", key COLLATE \"C\" LIMIT $4::bigint",
                                            rows)
                                     .ptr,
                                 2};
    GUARD(arena_check(arena));
    (void)TAKE(arena);
    *out = postgres;
    return OK;
}
