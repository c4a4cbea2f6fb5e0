#include "storage/postgres/client/connection.h"

#include <limits.h>
#include <poll.h>

#include "base/buf.h"
#include "base/os/descriptor.h"
#include "base/reader.h"

#define BYTEA_TYPE 17
#define BINARY 1
#define READ_ONLY_TRANSACTION "25006"
/* Among others, a replica gives these to a read that stands in the way of its replay. */
#define SERIALIZATION_FAILURE "40001"
#define DEADLOCK "40P01"

/* A plan made while a table was tiny would go on scanning it once it is large. */
static const char SESSION_SETTINGS[] = "SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off; "
                                       "SET plan_cache_mode = force_generic_plan; SET client_min_messages = warning; "
                                       "SET default_transaction_isolation = 'read committed'";
/* A backend whose client has given up would otherwise go on waiting for a lock, and each retry would add another. */
static const char WATCH_FOR_HANG_UP[] = "SET client_connection_check_interval = '1s'";
#define FIRST_VERSION_THAT_WATCHES 140000
/* After a move, a query under way goes on until its server has been silent for this long. */
#define PARTING_TIME (500 * MILLISECOND)

void connection_close(Connection *connection)
{
    if (connection->link != NULL)
        PQfinish(connection->link);
    connection->link = NULL;
    connection->is_direct = connection->may_lack_replica = false;
    connection->prepared = 0;
}

bool connection_is_outdated(const Connection *connection)
{
    return connection->target != NULL && connection->generation != target_generation(connection->target);
}

static RESULT give_up(Connection *connection, const char *cause)
{
    Str line;
    Str rest;
    (void)str_cut(str_of(cause != NULL ? cause : PQerrorMessage(connection->link)), '\n', &line, &rest);
    const Result failure = FAIL(ERR_UNAVAILABLE, "postgresql: %.*s", STR_ARG(line));
    connection_close(connection);
    return failure;
}

static bool has_received_too_much(const Connection *connection)
{
    return connection->max_received > 0 &&
           descriptor_tcp_info(PQsocket(connection->link)).tcpi_bytes_received > connection->max_received;
}

static RESULT await_socket(Connection *connection, short events, Duration deadline)
{
    for (;;) {
        const bool was_outdated = connection_is_outdated(connection);
        const Duration pause_ends = clock_monotonic() + PARTING_TIME;
        if (descriptor_await(PQsocket(connection->link), events, pause_ends < deadline ? pause_ends : deadline))
            return OK;
        if (clock_monotonic() >= deadline)
            return give_up(connection, "the query timed out");
        if (was_outdated)
            return give_up(connection, "no answer came from a server that this node has stopped using");
    }
}

/* Waits until libpq has sent all, and has a result or knows that there is no more. */
static RESULT await_result(Connection *connection, Duration deadline)
{
    for (;;) {
        const int unsent = PQflush(connection->link);
        if (unsent < 0)
            return give_up(connection, NULL);
        if (unsent == 0 && !PQisBusy(connection->link))
            return OK;
        GUARD(await_socket(connection, unsent > 0 ? POLLIN | POLLOUT : POLLIN, deadline));
        if (!PQconsumeInput(connection->link))
            return give_up(connection, NULL);
        if (has_received_too_much(connection))
            return give_up(connection, "the server sent too much");
    }
}

static ErrorKind kind_of_refusal(Str state)
{
    if (str_is(state, SERIALIZATION_FAILURE) || str_is(state, DEADLOCK))
        return ERR_CONFLICT;
    return str_is(state, READ_ONLY_TRANSACTION) ? ERR_NOT_ACTIVE : ERR_INTERNAL;
}

static RESULT check_result(Connection *connection, const PGresult *result)
{
    const ExecStatusType status = PQresultStatus(result);
    if (status == PGRES_TUPLES_OK || status == PGRES_COMMAND_OK)
        return OK;
    /* Only a plain ERROR from the server proves that the statement was undone. */
    const Str severity = str_of(PQresultErrorField(result, PG_DIAG_SEVERITY_NONLOCALIZED));
    const Str state = str_of(PQresultErrorField(result, PG_DIAG_SQLSTATE));
    if (!str_is(severity, "ERROR") || str_starts(state, STR("08")))
        return give_up(connection, PQresultErrorMessage(result));
    return FAIL(kind_of_refusal(state), "postgresql: %s (SQLSTATE %s)",
                str_of(PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY)).ptr, state.ptr);
}

/* Takes all results of what was sent, and keeps the last: a failed commit follows its statement's success. */
static RESULT finish(Connection *connection, bool is_sent, Duration deadline, PGresult **out)
{
    if (!is_sent)
        return give_up(connection, NULL);
    SCOPED(PQclear) PGresult *last = NULL;
    for (;;) {
        GUARD(await_result(connection, deadline));
        PGresult *next = PQgetResult(connection->link);
        if (next == NULL)
            break;
        PQclear(last);
        last = next;
        const ExecStatusType status = PQresultStatus(last);
        if (status == PGRES_COPY_IN || status == PGRES_COPY_OUT || status == PGRES_COPY_BOTH) /* would never end */
            return give_up(connection, "COPY to or from the client is not supported");
    }
    if (connection->may_lack_replica)
        return give_up(connection, "the wait for a synchronous replica was cancelled");
    GUARD(check_result(connection, last));
    if (out != NULL)
        *out = TAKE(last);
    return OK;
}

/* That warning has no code of its own, and its text is translated. */
static void take_notice(void *context, const PGresult *notice)
{
    Connection *connection = context;
    connection->may_lack_replica |=
        str_is(str_of(PQresultErrorField(notice, PG_DIAG_SOURCE_FUNCTION)), "SyncRepWaitForLSN");
}

/* A pooler gives its clients a process id of its own making. */
static RESULT set_up_session(Connection *connection, Duration deadline)
{
    SCOPED(PQclear) PGresult *result = NULL;
    GUARD(finish(connection, PQsendQuery(connection->link, "SELECT pg_backend_pid()"), deadline, &result));
    int64_t process = 0;
    connection->is_direct =
        str_to_int(result_bytes(result, 0, 0), &process) && process == PQbackendPID(connection->link);
    if (!connection->is_direct)
        return OK;
    GUARD(connection_continue_script(connection, SESSION_SETTINGS, deadline));
    if (PQserverVersion(connection->link) < FIRST_VERSION_THAT_WATCHES)
        return OK;
    const Result watched = connection_continue_script(connection, WATCH_FOR_HANG_UP, deadline);
    return watched.kind == ERR_INTERNAL ? OK : watched; /* some platforms cannot */
}

static RESULT log_in(Connection *connection, Duration deadline)
{
    if (connection->target != NULL)
        return target_connect(connection->target, connection->is_for_lock, deadline, &connection->link,
                              &connection->generation);
    const HostSearch search = {.url = connection->url,
                               .is_operators = connection->is_operators,
                               .application_name = "coffer",
                               .patience = (deadline - clock_monotonic()) / 2,
                               .deadline = deadline};
    FoundHost found;
    GUARD(hosts_connect(&search, &found));
    connection->link = found.link;
    return OK;
}

Result connection_open(Connection *connection, Duration deadline)
{
    /* A server speaks to an idle connection only to end it. */
    if (connection->link != NULL && !connection_is_outdated(connection) &&
        descriptor_is_quiet(PQsocket(connection->link)))
        return OK;
    connection_close(connection);
    const Duration start = clock_monotonic();
    GUARD(log_in(connection, deadline));
    PQsetNoticeReceiver(connection->link, take_notice, connection);
    if (failed(set_up_session(connection, deadline + (clock_monotonic() - start))))
        return give_up(connection, error_message());
    return OK;
}

Result connection_query(Connection *connection, const Query *query, Duration deadline, PGresult **out)
{
    const char *values[QUERY_MAX_PARAMETERS];
    int lengths[QUERY_MAX_PARAMETERS];
    int formats[QUERY_MAX_PARAMETERS];
    const int count = query->parameter_count;
    for (int i = 0; i < count; i++) {
        ENSURE(query->parameters[i].len <= INT_MAX, ERR_INTERNAL, "postgresql: too much data for one statement");
        values[i] = query->parameters[i].len > 0 ? query->parameters[i].ptr : "";
        lengths[i] = (int)query->parameters[i].len;
        formats[i] = BINARY;
    }
    if (connection->link == NULL || connection_is_outdated(connection))
        GUARD(connection_open(connection, deadline));
    const Statement statement = query->statement;
    if (!connection->is_direct || statement.number == 0)
        return finish(
            connection,
            PQsendQueryParams(connection->link, statement.text, count, NULL, values, lengths, formats, BINARY),
            deadline, out);

    const char name[] = {'s', (char)('0' + statement.number / 10), (char)('0' + statement.number % 10), '\0'};
    if ((connection->prepared >> statement.number & 1) == 0)
        GUARD(finish(connection, PQsendPrepare(connection->link, name, statement.text, 0, NULL), deadline, NULL));
    connection->prepared |= (uint64_t)1 << statement.number;
    return finish(connection, PQsendQueryPrepared(connection->link, name, count, values, lengths, formats, BINARY),
                  deadline, out);
}

Result connection_run_script(Connection *connection, const char *script, Duration deadline)
{
    GUARD(connection_open(connection, deadline));
    return connection_continue_script(connection, script, deadline);
}

Result connection_continue_script(Connection *connection, const char *script, Duration deadline)
{
    ENSURE(connection->link != NULL, ERR_UNAVAILABLE, "postgresql: the connection is closed");
    return finish(connection, PQsendQuery(connection->link, script), deadline, NULL);
}

Str result_bytes(const PGresult *result, int row, int column)
{
    if (row >= PQntuples(result))
        return STR_EMPTY;
    return str_bytes(PQgetvalue(result, row, column), (size_t)PQgetlength(result, row, column));
}

int64_t result_bigint(const PGresult *result, int row, int column)
{
    Str bytes = result_bytes(result, row, column);
    uint64_t number = 0;
    return read_big_endian(&bytes, sizeof number, &number) ? (int64_t)number : 0;
}

bool result_bool(const PGresult *result, int row, int column)
{
    return str_eq(result_bytes(result, row, column), STR("\x01"));
}

Str parameter_bigint(Arena *arena, int64_t number)
{
    Buf bytes = buf_new(arena);
    buf_add_big_endian(&bytes, (uint64_t)number, sizeof number);
    return buf_str(&bytes);
}

Str parameter_bytea_array(Arena *arena, const Str *items, size_t count)
{
    /* Dimensions, whether any is NULL, the items' type, their number, and the first one's subscript. */
    const uint64_t header[] = {1, 0, BYTEA_TYPE, count, 1};
    size_t size = 4 * (COUNT_OF(header) + count);
    for (size_t i = 0; i < count; i++)
        size += items[i].len;
    Buf array = buf_new(arena);
    if (!buf_reserve(&array, size))
        return STR_EMPTY;
    for (size_t i = 0; i < COUNT_OF(header); i++)
        buf_add_big_endian(&array, header[i], 4);
    for (size_t i = 0; i < count; i++) {
        buf_add_big_endian(&array, items[i].len, 4);
        buf_add(&array, items[i]);
    }
    return buf_str(&array);
}

Str sql_identifier(Arena *arena, Str name)
{
    Buf quoted = buf_new(arena);
    buf_add_byte(&quoted, '"');
    for (size_t i = 0; i < name.len; i++)
        buf_add(&quoted, name.ptr[i] == '"' ? STR("\"\"") : str_slice(name, i, i + 1));
    buf_add_byte(&quoted, '"');
    return buf_str(&quoted);
}
