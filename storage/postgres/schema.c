/* Finding out what a database holds, and making Coffer's tables in it. */
#include "storage/format_version.h"
#include "storage/keyspace.h"
#include "storage/postgres/internal.h"

/* Where the configuration names a table of OpenBao's, a takeover makes Coffer's under that name with this ending. */
#define BESIDE_OPENBAOS STR("_coffer")
#define LONGEST_STEM 46

static const char *const OPENBAO_TABLES[] = {"openbao_kv_store", "vault_kv_store"};

typedef enum {
    TABLE_MISSING,
    TABLE_OPENBAOS,
    TABLE_OTHER,
} TableKind;

static RESULT run_query(Postgres *postgres, const char *text, Str parameter, PGresult **out)
{
    const Query query = {{text}, {parameter}, parameter.len > 0};
    return connection_query(&postgres->locker, &query, query_deadline(postgres), out);
}

static RESULT kind_of(Postgres *postgres, Str table, TableKind *out)
{
    SCOPED(PQclear) PGresult *found = NULL;
    GUARD(run_query(postgres,
                    "SELECT to_regclass($1::text) IS NULL, EXISTS (SELECT FROM pg_attribute "
                    "WHERE attrelid = to_regclass($1::text) AND attname IN ('parent_path', 'ha_identity'))",
                    table, &found));
    if (result_bool(found, 0, 0))
        *out = TABLE_MISSING;
    else
        *out = result_bool(found, 0, 1) ? TABLE_OPENBAOS : TABLE_OTHER;
    return OK;
}

static RESULT has_rows(Postgres *postgres, Str table, bool *out)
{
    SCOPED(PQclear) PGresult *found = NULL;
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    const Str text = str_format(arena, "SELECT EXISTS (SELECT FROM %.*s)", STR_ARG(table));
    GUARD(arena_check(arena));
    GUARD(run_query(postgres, text.ptr, STR_EMPTY, &found));
    *out = result_bool(found, 0, 0);
    return OK;
}

static RESULT check_format(Postgres *postgres)
{
    SCOPED(PQclear) PGresult *found = NULL;
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    const Str text = str_format(arena, "SELECT value FROM %s WHERE key = $1::bytea", postgres->tables.rows.ptr);
    GUARD(arena_check(arena));
    GUARD(run_query(postgres, text.ptr, STR(KEYSPACE_FORMAT), &found));
    const Row row = {.value = result_bytes(found, 0, 0), .present = PQntuples(found) > 0};
    if (postgres->options.is_for_takeover)
        return format_check(row);
    postgres->awaits_takeover = format_is_of_takeover(row.value);
    return format_check_for_server(row);
}

static RESULT refuse_table(Postgres *postgres, Str table)
{
    SCOPED(PQclear) PGresult *running = NULL;
    GUARD(run_query(postgres, "SELECT NOT pg_try_advisory_xact_lock_shared(" POSTGRES_TAKEOVER_LOCK ")", STR_EMPTY,
                    &running));
    postgres->awaits_takeover = result_bool(running, 0, 0);
    ENSURE(!postgres->awaits_takeover, ERR_UNAVAILABLE, "OpenBao's data is being taken over");
    return FAIL(ERR_INVALID,
                "the database holds OpenBao's data in %.*s: take it over with \"coffer operator takeover\", or by "
                "starting with COFFER_TAKEOVER=true. To start empty beside it, name a new \"table\" and \"ha_table\"",
                STR_ARG(table));
}

/* With a configuration written for OpenBao, starting empty would look as if every secret had been lost. */
static RESULT refuse_openbaos_data(Postgres *postgres)
{
    for (size_t i = 0; i < COUNT_OF(OPENBAO_TABLES); i++) {
        TableKind kind = TABLE_MISSING;
        bool holds_data = false;
        GUARD(kind_of(postgres, str_of(OPENBAO_TABLES[i]), &kind));
        if (kind == TABLE_OPENBAOS)
            GUARD(has_rows(postgres, str_of(OPENBAO_TABLES[i]), &holds_data));
        if (holds_data)
            return refuse_table(postgres, str_of(OPENBAO_TABLES[i]));
    }
    return OK;
}

static RESULT create_tables(Postgres *postgres)
{
    SCOPED(PQclear) PGresult *recovery = NULL;
    GUARD(run_query(postgres, "SELECT pg_is_in_recovery()", STR_EMPTY, &recovery));
    ENSURE(!result_bool(recovery, 0, 0), ERR_UNAVAILABLE, "the tables have not reached this replica yet");
    ENSURE(!postgres->options.skip_create_table, ERR_INVALID,
           "a table, or the row of %s, is missing, and skip_create_table is set", postgres->tables.head.ptr);
    return connection_run_script(&postgres->locker, postgres->statements[SQL_CREATE_TABLES].text,
                                 query_deadline(postgres));
}

/* The table that a takeover has made stays Coffer's even once OpenBao's is dropped. */
static RESULT step_aside(Postgres *postgres, Str *name)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    const Str beside = str_concat(arena, str_slice(*name, 0, LONGEST_STEM), BESIDE_OPENBAOS);
    TableKind named = TABLE_MISSING;
    TableKind other = TABLE_MISSING;
    GUARD(kind_of(postgres, sql_identifier(arena, *name), &named));
    if (named != TABLE_OTHER)
        GUARD(kind_of(postgres, sql_identifier(arena, beside), &other));
    if (other != TABLE_OTHER && (named != TABLE_OPENBAOS || !postgres->options.is_for_takeover))
        return arena_check(arena);
    *name = str_copy(postgres->arena, beside);
    postgres->is_beside_openbaos |= name == &postgres->options.table;
    postgres->tables = table_names(postgres->arena, postgres->options.table, postgres->options.ha_table);
    statements_build(postgres->arena, &postgres->tables, postgres->statements);
    return arena_check(postgres->arena);
}

static RESULT find_tables(Postgres *postgres, bool table_is_default, bool *are_ready)
{
    GUARD(step_aside(postgres, &postgres->options.table));
    GUARD(step_aside(postgres, &postgres->options.ha_table));
    const TableNames *tables = &postgres->tables;
    const Str names[] = {tables->rows, tables->head, tables->log, tables->locks};
    TableKind kinds[COUNT_OF(names)];
    bool is_complete = true;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        GUARD(kind_of(postgres, names[i], &kinds[i]));
        if (kinds[i] == TABLE_OPENBAOS)
            return refuse_table(postgres, names[i]);
        is_complete &= kinds[i] != TABLE_MISSING;
    }
    bool holds_data = false;
    if (kinds[0] != TABLE_MISSING)
        GUARD(has_rows(postgres, tables->rows, &holds_data));
    if (holds_data)
        GUARD(check_format(postgres));
    else if (postgres->is_beside_openbaos && !postgres->options.is_for_takeover)
        return refuse_table(postgres, STR("the configured table"));
    else if (table_is_default && !postgres->options.is_for_takeover)
        GUARD(refuse_openbaos_data(postgres));
    *are_ready = false;
    return is_complete ? has_rows(postgres, tables->head, are_ready) : OK;
}

Result postgres_prepare_tables(Postgres *postgres, bool table_is_default)
{
    bool are_ready = false;
    GUARD(find_tables(postgres, table_is_default, &are_ready));
    return are_ready ? OK : create_tables(postgres);
}

static RESULT read_privileges(Postgres *postgres, bool *out)
{
    static const char TEXT[] = "SELECT bool_and(has_table_privilege($1::text, needed)) "
                               "FROM unnest(string_to_array($2::text, ' ')) needed";
    const TableNames *tables = &postgres->tables;
    const Query queries[] = {
        {{TEXT}, {tables->rows, STR("SELECT INSERT UPDATE DELETE")}, 2},
        {{TEXT}, {tables->head, STR("SELECT UPDATE")}, 2},
        {{TEXT}, {tables->log, STR("SELECT INSERT DELETE")}, 2},
        {{TEXT}, {tables->locks, STR("SELECT INSERT UPDATE")}, 2},
    };
    *out = true;
    for (size_t i = 0; i < COUNT_OF(queries) && *out; i++) {
        SCOPED(PQclear) PGresult *granted = NULL;
        GUARD(connection_query(&postgres->locker, &queries[i], query_deadline(postgres), &granted));
        *out = result_bool(granted, 0, 0);
    }
    return OK;
}

Result postgres_read_facts(Postgres *postgres, bool table_is_default, PostgresFacts *out)
{
    SCOPED(PQclear) PGresult *row = NULL;
    GUARD(run_query(postgres,
                    "SELECT pg_is_in_recovery(), has_schema_privilege(current_schema(), 'CREATE'), "
                    "current_setting('transaction_read_only') = 'on', "
                    "current_setting('fsync') = 'on' AND current_setting('synchronous_commit') <> 'off'",
                    STR_EMPTY, &row));
    *out = (PostgresFacts){
        .is_replica = result_bool(row, 0, 0),
        .may_create_tables = result_bool(row, 0, 1),
        .is_read_only = result_bool(row, 0, 2),
        .is_durable = result_bool(row, 0, 3),
    };
    GUARD(find_tables(postgres, table_is_default, &out->has_tables));
    return out->has_tables ? read_privileges(postgres, &out->may_use_tables) : OK;
}
