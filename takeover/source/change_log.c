#include "takeover/source/change_log.h"

#define PAGE_ROWS 256

static const char *table_of(PostgresSource *postgres)
{
    return postgres_source_name(postgres, "_changes");
}

static const char *function_of(PostgresSource *postgres)
{
    return postgres_source_name(postgres, "_logger");
}

Result change_log_drop(PostgresSource *postgres)
{
    return postgres_source_alter(postgres, str_format(postgres->arena,
                                                      "DROP FUNCTION IF EXISTS %s() CASCADE; DROP TABLE IF EXISTS %s",
                                                      function_of(postgres), table_of(postgres)));
}

/* The table's name reaches the function as an argument, so that no name is ever put inside its quoted text. Without
 * the table it notes nothing, so that OpenBao goes on if someone drops that. */
Result change_log_start(PostgresSource *postgres)
{
    const char *table = table_of(postgres);
    const char *function = function_of(postgres);
    const Str script = str_format(
        postgres->arena,
        "CREATE TABLE %s (namespace text COLLATE \"C\", number bigint GENERATED ALWAYS AS IDENTITY,"
        " name text COLLATE \"C\" NOT NULL, before bytea, PRIMARY KEY (namespace, number));"
        "CREATE FUNCTION %s() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$"
        " DECLARE name text := substr(coalesce(NEW.path || NEW.key, OLD.path || OLD.key), 2);"
        " BEGIN"
        "  IF to_regclass(quote_ident(TG_ARGV[0])) IS NOT NULL THEN"
        "   EXECUTE format('INSERT INTO %%I (namespace, name, before) VALUES ($1, $2, $3)', TG_ARGV[0])"
        "   USING CASE WHEN name LIKE 'namespaces/%%' THEN split_part(name, '/', 2) ELSE '' END, name, OLD.value;"
        "  END IF;"
        "  RETURN NULL;"
        " END $$;"
        "CREATE TRIGGER coffer_logs_changes AFTER INSERT OR UPDATE OR DELETE ON %s FOR EACH ROW EXECUTE FUNCTION "
        "%s(%s)",
        table, function, postgres->rows.ptr, function, table);
    GUARD(change_log_drop(postgres));
    return error_context(postgres_source_alter(postgres, script), "cannot add a trigger to OpenBao's table");
}

Result change_log_exists(PostgresSource *postgres, bool *out)
{
    SCOPED(PQclear) PGresult *found = NULL;
    GUARD(postgres_source_query(postgres, PARAMETERS(postgres->rows, str_of(table_of(postgres))), &found,
                                "SELECT FROM pg_trigger WHERE tgrelid = to_regclass($1::text)"
                                " AND tgname = 'coffer_logs_changes' AND tgenabled <> 'D'"
                                " AND to_regclass($2::text) IS NOT NULL"));
    *out = PQntuples(found) > 0;
    return OK;
}

Result change_log_namespaces(PostgresSource *postgres, Arena *arena, StrList *out)
{
    SCOPED(PQclear) PGresult *found = NULL;
    GUARD(postgres_source_query(postgres, NO_PARAMETERS, &found, "SELECT DISTINCT namespace FROM %s ORDER BY 1",
                                table_of(postgres)));
    *out = (StrList){0};
    for (int i = 0; i < PQntuples(found); i++)
        strlist_add(arena, out, str_copy(arena, result_bytes(found, i, 0)));
    return arena_check(arena);
}

Result change_log_each(PostgresSource *postgres, Str uuid, Result (*visit)(void *context, Row before), void *context)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    const Str table = sql_identifier(arena, str_concat(arena, postgres->stem, STR("_changes")));
    for (int64_t after = 0;;) {
        const Str number = parameter_bigint(arena, after);
        GUARD(arena_check(arena));
        SCOPED(PQclear) PGresult *page = NULL;
        GUARD(postgres_source_query(postgres, PARAMETERS(uuid, number), &page,
                                    "SELECT number, name, before FROM %s"
                                    " WHERE namespace = $1::text AND number > $2::bigint ORDER BY number LIMIT %d",
                                    table.ptr, PAGE_ROWS));
        for (int i = 0; i < PQntuples(page); i++) {
            after = result_bigint(page, i, 0);
            GUARD(visit(context, (Row){result_bytes(page, i, 1), result_bytes(page, i, 2), !PQgetisnull(page, i, 2)}));
        }
        if (PQntuples(page) < PAGE_ROWS)
            return OK;
    }
}

Result change_log_each_namespace_record(PostgresSource *postgres, bool of_all, Result (*visit)(void *context, Str name),
                                        void *context)
{
    SCOPED(PQclear) PGresult *found = NULL;
    if (of_all)
        GUARD(postgres_source_query(postgres, NO_PARAMETERS, &found,
                                    "SELECT substr(path, 2) || key FROM %s WHERE path LIKE '%%/core/namespaces/'",
                                    postgres->rows.ptr));
    else
        GUARD(postgres_source_query(postgres, NO_PARAMETERS, &found,
                                    "SELECT name FROM %s WHERE name LIKE '%%core/namespaces/%%'", table_of(postgres)));
    for (int i = 0; i < PQntuples(found); i++)
        GUARD(visit(context, result_bytes(found, i, 0)));
    return OK;
}

Result change_log_clear(PostgresSource *postgres, uint64_t *count)
{
    SCOPED(PQclear) PGresult *deleted = NULL;
    GUARD(postgres_source_query(postgres, NO_PARAMETERS, &deleted,
                                "WITH gone AS (DELETE FROM %s RETURNING 1) SELECT count(*) FROM gone",
                                table_of(postgres)));
    *count = (uint64_t)result_bigint(deleted, 0, 0);
    return OK;
}
