#include "engines/database/session.h"

#include "api/tenancy/autonomous_txn.h"
#include "base/json/numbers.h"
#include "engines/database/connection_url.h"
#include "engines/database/internal.h"
#include "engines/database/sql_script.h"

#define DEFAULT_TIMEOUT (10 * SECOND)
#define FIRST_VERSION_WITH_IDLE_TIMEOUT 140000
#define MAX_RECEIVED ((uint64_t)8 << 20)

void session_close(Session *session)
{
    connection_close(&session->connection);
    connection_lock_release(&session->lock);
}

static Duration timeout_of(const Session *session)
{
    const Duration timeout = json_get_seconds(session->config, "timeout");
    return timeout > 0 ? timeout : DEFAULT_TIMEOUT;
}

/* One timeout for the deadline, one for the database to give up on a silent client, and one for clock skew. */
Duration session_effect_window(const Session *session)
{
    return 3 * timeout_of(session);
}

static RESULT log_in_with(Session *session, const char *member)
{
    Str address;
    GUARD(connection_url_for_libpq(session->arena, session->config, json_get_str(session->config, member),
                                   timeout_of(session), &address));
    session->connection = (Connection){.url = address.ptr, .max_received = MAX_RECEIVED};
    return connection_open(&session->connection, session->deadline);
}

/* After a rotation that was cut short, either of two passwords may be the right one. */
static RESULT log_in(Session *session)
{
    session->deadline = clock_monotonic() + timeout_of(session);
    const Result result = log_in_with(session, "password");
    if (failed(result) && json_get(session->config, "pending_password") != NULL &&
        clock_monotonic() < session->deadline)
        return log_in_with(session, "pending_password");
    return result;
}

Result session_open_with_config(Session *session, View storage, Str connection, const Json *config)
{
    *session = (Session){.arena = txn_arena(storage.txn), .config = config};
    GUARD(connection_lock_acquire(&session->lock, storage, connection));
    return log_in(session);
}

Result session_config(View storage, Str connection, Str role, const Json **out)
{
    GUARD(database_get(storage, CONNECTIONS, connection, out));
    ENSURE_WRAPPED(*out != NULL, ERR_INVALID, "failed to find entry for connection with name: \"%.*s\"",
                   STR_ARG(route_is_name(connection) ? connection : STR_EMPTY));
    bool is_allowed = role.len == 0;
    JSON_EACH_ITEM (pattern, json_get(*out, "allowed_roles"))
        is_allowed |= str_glob(json_as_str(pattern), role);
    ENSURE_WRAPPED(is_allowed, ERR_INVALID, "\"%.*s\" is not an allowed role", STR_ARG(role));
    return OK;
}

typedef struct {
    View storage;
    Str role;
    Session *session;
} Lookup;

static RESULT read_config(Txn *txn, void *context)
{
    Lookup *lookup = context;
    lookup->storage.txn = txn;
    return session_config(lookup->storage, lookup->session->lock.connection, lookup->role, &lookup->session->config);
}

Result session_open(Session *session, View storage, Str connection, Str role)
{
    *session = (Session){.arena = txn_arena(storage.txn)};
    GUARD(connection_lock_acquire(&session->lock, storage, connection));
    GUARD(txn_run_apart(storage.txn, storage.ns, read_config, &(Lookup){storage, role, session}));
    return log_in(session);
}

/* Takes the password out of the error. PostgreSQL quotes the text around a mistake, which may include it. */
static RESULT redact_error(const Session *session, Result result)
{
    if (!failed(result))
        return OK;
    Buf message = buf_new(session->arena);
    Str rest = str_of(error_message());
    for (size_t at; session->secret.len > 0 && (at = str_find(rest, session->secret)) != STR_NOT_FOUND;) {
        buf_format(&message, "%.*s[password]", (int)at, rest.ptr);
        rest = str_from(rest, at + session->secret.len);
    }
    buf_add(&message, rest);
    return FAIL(result.kind == ERR_UNAVAILABLE ? ERR_UNAVAILABLE : ERR_INVALID, "%s", buf_str(&message).ptr);
}

static RESULT send_script(Session *session, Str script)
{
    GUARD(arena_check(session->arena));
    ENSURE(clock_monotonic() < session->deadline, ERR_UNAVAILABLE, "postgresql: the time ran out");
    return redact_error(session, connection_continue_script(&session->connection, script.ptr, session->deadline));
}

/* The SET commands that statements run under, for a scope of LOCAL or SESSION. */
static Str write_settings(const Session *session, const char *scope)
{
    /* The database gives up a little sooner than we do, so that a slow statement can be told from a dead database. */
    const long long timeout_ms = (session->deadline - clock_monotonic()) / MILLISECOND * 9 / 10 + 1;
    Buf script = buf_new(session->arena);
    buf_format(&script, "SET %s statement_timeout = %lld; ", scope, timeout_ms);
    buf_format(&script, "SET %s idle_in_transaction_session_timeout = %lld; ", scope, timeout_ms);
    if (strcmp(scope, "SESSION") == 0 && PQserverVersion(session->connection.link) >= FIRST_VERSION_WITH_IDLE_TIMEOUT)
        buf_format(&script, "SET idle_session_timeout = %lld; ", timeout_ms);
    if (connection_url_implies_utc(session->arena, session->config))
        buf_format(&script, "SET %s timezone = 'UTC'; ", scope);
    return buf_str(&script);
}

/* PostgreSQL runs statements that are sent together as a transaction, which CREATE DATABASE refuses to be in. So
 * those after a COMMIT are sent one by one. */
static RESULT send_statements(Session *session, Str script)
{
    GUARD(send_script(session, str_copy(session->arena, script_take_transaction(&script))));
    /*
     * The transaction's settings ended with it. Behind a pooler, session settings would affect the next client, so they
     * are set only on a direct connection.
     */
    if (script.len > 0 && session->connection.is_direct)
        GUARD(send_script(session, write_settings(session, "SESSION")));
    while (script.len > 0) {
        const Str statement = script_take_statement(&script);
        if (statement.len > 0)
            GUARD(send_script(session, str_copy(session->arena, statement)));
    }
    return OK;
}

Result session_execute(Session *session, Str script)
{
    ENSURE(!str_has_byte(script, '\0'), ERR_INVALID, "a statement holds a NUL");
    const Str settings = write_settings(session, "LOCAL");
    GUARD(send_script(session, str_format(session->arena, "BEGIN; %.*sSAVEPOINT coffer", STR_ARG(settings))));
    session->may_have_changed = true;
    const Result result = send_statements(session, script);
    if (!failed(result))
        return send_script(session, STR("COMMIT"));
    /* If the savepoint is still there, the statements have not committed anything themselves. */
    const Str message = str_copy(session->arena, str_of(error_message()));
    session->may_have_changed = failed(send_script(session, STR("ROLLBACK TO coffer; ROLLBACK")));
    return FAIL(result.kind, "%s", message.ptr);
}

Result session_query_value(Session *session, const char *query, Str parameter, Str *out)
{
    SCOPED(PQclear) PGresult *result = NULL;
    const Query whole = {{query}, {parameter}, 1};
    GUARD(redact_error(session, connection_query(&session->connection, &whole, session->deadline, &result)));
    *out = str_copy(session->arena, result_bytes(result, 0, 0));
    return arena_check(session->arena);
}
