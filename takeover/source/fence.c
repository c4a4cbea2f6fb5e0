#include "takeover/source/fence.h"

#define HOLDER "'coffer'"
#define TRIGGER "coffer_refuses_writes"

Result fence_is_raised(PostgresSource *postgres, bool *out)
{
    SCOPED(PQclear) PGresult *found = NULL;
    GUARD(postgres_source_query(postgres, PARAMETERS(postgres->rows), &found,
                                "SELECT FROM pg_trigger WHERE tgrelid = to_regclass($1::text) AND tgname = '" TRIGGER
                                "'"));
    *out = PQntuples(found) > 0;
    return OK;
}

static RESULT take_lock(PostgresSource *postgres)
{
    return postgres_source_run(postgres,
                               "INSERT INTO %s (ha_key, ha_identity, ha_value, valid_until)"
                               " VALUES ('core/lock', " HOLDER ", " HOLDER ", '9999-01-01') ON CONFLICT (ha_key)"
                               " DO UPDATE SET ha_identity = excluded.ha_identity, ha_value = excluded.ha_value,"
                               " valid_until = excluded.valid_until",
                               postgres->locks.ptr);
}

/* Making the trigger waits for those who have written to the table, and holds back all others. */
Result fence_raise(PostgresSource *postgres)
{
    if (postgres->locks.len > 0)
        GUARD(error_context(take_lock(postgres), "cannot take OpenBao's lock"));
    bool is_raised = false;
    GUARD(fence_is_raised(postgres, &is_raised));
    if (is_raised)
        return OK;
    const char *function = postgres_source_name(postgres, "_fence");
    const Str script = str_format(postgres->arena,
                                  "CREATE OR REPLACE FUNCTION %s() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE"
                                  " 'Coffer has taken over this store: coffer operator takeover -undo hands it back';"
                                  " END $$;"
                                  "CREATE TRIGGER " TRIGGER " BEFORE INSERT OR UPDATE OR DELETE ON %s"
                                  " FOR EACH STATEMENT EXECUTE FUNCTION %s()",
                                  function, postgres->rows.ptr, function);
    return error_context(postgres_source_alter(postgres, script), "cannot wait out OpenBao's writes");
}

Result fence_lift(PostgresSource *postgres)
{
    const Str lock = postgres->locks.len > 0 ? str_format(postgres->arena, "DELETE FROM %s WHERE ha_identity = " HOLDER,
                                                          postgres->locks.ptr)
                                             : STR_EMPTY;
    return postgres_source_run(postgres, "SET LOCAL lock_timeout = '30s'; DROP FUNCTION IF EXISTS %s() CASCADE; %s",
                               postgres_source_name(postgres, "_fence"), lock.ptr);
}

Result fence_find_running(PostgresSource *postgres, Arena *arena, Str *out)
{
    *out = STR_EMPTY;
    if (postgres->locks.len > 0) {
        SCOPED(PQclear) PGresult *held = NULL;
        GUARD(postgres_source_query(postgres, NO_PARAMETERS, &held,
                                    "SELECT FROM %s WHERE ha_key = 'core/lock' AND ha_identity <> " HOLDER
                                    " AND valid_until > now()",
                                    postgres->locks.ptr));
        if (PQntuples(held) > 0) {
            *out = STR("a node of it holds the lock");
            return OK;
        }
    }
    /* OpenBao keeps its connections open. They are known by their last statement. */
    SCOPED(PQclear) PGresult *sessions = NULL;
    GUARD(postgres_source_query(postgres, NO_PARAMETERS, &sessions,
                                "SELECT string_agg(pid::text, ', ') FROM pg_stat_activity"
                                " WHERE datname = current_database() AND pid <> pg_backend_pid()"
                                " AND backend_type = 'client backend' AND application_name <> 'coffer'"
                                " AND query ~ 'WHERE path = \\$1|parent_path, path|^(begin|commit|rollback|-- ping)'"));
    if (result_bytes(sessions, 0, 0).len > 0)
        *out = str_format(arena, "the database's processes %.*s serve it", STR_ARG(result_bytes(sessions, 0, 0)));
    return arena_check(arena);
}
