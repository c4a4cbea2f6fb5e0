#include "storage/postgres/client/multi_host.h"

#include <netdb.h>
#include <poll.h>
#include <stdio.h>

#include "base/buf.h"
#include "base/os/descriptor.h"
#include "base/strlist.h"
#include "storage/postgres/client/connection.h"
#include "storage/postgres/client/conninfo.h"
#include "storage/postgres/client/operator_settings.h"

#define MAX_ADDRESSES 64
#define HEAD_START (250 * MILLISECOND)
#define USUAL_CONNECT_TIMEOUT (3 * SECOND)
#define SHORTEST_CONNECT_TIMEOUT (2 * SECOND) /* as in libpq */
#define MAX_RECEIVED ((uint64_t)1 << 20)

#define IDENTIFY                                                                    \
    "SELECT current_setting('transaction_read_only') = 'off', pg_is_in_recovery()," \
    " (extract(epoch FROM pg_postmaster_start_time()) * 1000000)::bigint"
/* Each promotion raises the timeline. Some services refuse to tell it, so this is a statement of its own. */
#define ASK_TIMELINE \
    "SELECT ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::bigint WHERE NOT pg_is_in_recovery()"

typedef enum {
    ATTEMPT_NOT_BEGUN,
    ATTEMPT_LOGGING_IN,
    ATTEMPT_IDENTIFYING,
    ATTEMPT_SUCCEEDED,
    ATTEMPT_FAILED,
} HostAttemptState;

typedef struct {
    HostAttemptState state;
    FoundHost found;
    short events; /* that it waits for */
    Duration deadline;
} HostAttempt;

typedef struct {
    const HostSearch *search;
    Arena *arena;
    Str options; /* the whole connection string, as keywords */
    StrList names;
    StrList addresses;
    StrList ports;
    size_t host_count;
    HostPreference preference;
    Duration connect_timeout; /* 0 for none */
    Duration patient_until;

    size_t hosts_resolved;
    HostAttempt attempts[MAX_ADDRESSES];
    size_t count;
    size_t begun;
    Duration next_begins_at;
    StrList failures;
} HostConnector;

static Str setting(const PQconninfoOption *option, const char *name)
{
    while (option->keyword != NULL && strcmp(option->keyword, name) != 0)
        option++;
    return str_of(option->val);
}

/* An empty item keeps its place, and stands for the default. */
static StrList split_list(Arena *arena, Str text)
{
    StrList items = {0};
    Str rest = text.len > 0 ? str_concat(arena, text, STR(",")) : STR_EMPTY;
    for (Str item; str_cut(rest, ',', &item, &rest);)
        strlist_add(arena, &items, str_copy(arena, item));
    return items;
}

static RESULT read_connect_timeout(Str text, Duration *out)
{
    int64_t seconds = USUAL_CONNECT_TIMEOUT / SECOND;
    ENSURE(text.len == 0 || (str_to_int(str_trim(text), &seconds) && seconds <= INT32_MAX), ERR_UNAVAILABLE,
           "postgresql: connect_timeout must be a whole number of seconds");
    *out = seconds > 0 ? seconds * SECOND : 0;
    if (*out > 0 && *out < SHORTEST_CONNECT_TIMEOUT)
        *out = SHORTEST_CONNECT_TIMEOUT;
    return OK;
}

static RESULT read_url(HostConnector *connector)
{
    Arena *arena = connector->arena;
    Str url = str_of(connector->search->url);
    ENSURE(!connector->search->is_operators || !failed(operator_url_for_libpq(arena, url, &url)), ERR_UNAVAILABLE,
           "postgresql: %s", error_message());
    SCOPED(PQconninfoFree) PQconninfoOption *given = PQconninfoParse(url.ptr, NULL);
    ENSURE(given != NULL, ERR_UNAVAILABLE, "postgresql: the connection URL is malformed");

    /* Of two, the later counts. A gateway forgets an idle connection within minutes, and the system would first probe
     * it after two hours. */
    Buf options = buf_new(arena);
    conninfo_add(&options, "keepalives_idle", STR("30"));
    conninfo_add(&options, "fallback_application_name", str_of(connector->search->application_name));
    for (const PQconninfoOption *option = given; option->keyword != NULL; option++) {
        if (option->val != NULL)
            conninfo_add(&options, option->keyword, str_of(option->val));
    }
    connector->options = buf_str(&options);
    connector->names = split_list(arena, setting(given, "host"));
    connector->addresses = split_list(arena, setting(given, "hostaddr"));
    connector->ports = split_list(arena, setting(given, "port"));
    const size_t listed = connector->addresses.count > 0 ? connector->addresses.count : connector->names.count;
    connector->host_count = listed > 0 ? listed : 1;
    ENSURE(connector->names.count == 0 || connector->names.count == listed, ERR_UNAVAILABLE,
           "postgresql: host and hostaddr must list as many hosts");
    ENSURE(connector->ports.count <= 1 || connector->ports.count == listed, ERR_UNAVAILABLE,
           "postgresql: there must be one port, or one for each host");
    if (str_is(setting(given, "target_session_attrs"), "prefer-standby") && connector->preference != PREFER_WRITABLE)
        connector->preference = PREFER_STANDBY;
    GUARD(read_connect_timeout(setting(given, "connect_timeout"), &connector->connect_timeout));
    return arena_check(arena);
}

static Str item_at(StrList list, size_t index)
{
    return index < list.count ? list.items[index] : STR_EMPTY;
}

static void add_attempt(HostConnector *connector, size_t host, const char *numeric)
{
    if (connector->count == MAX_ADDRESSES)
        return;
    HostAttempt *attempt = &connector->attempts[connector->count++];
    attempt->found.address.host = host;
    (void)snprintf(attempt->found.address.numeric, NUMERIC_ADDRESS_SIZE, "%s", numeric);
    if (host == connector->search->first.host && strcmp(numeric, connector->search->first.numeric) == 0) {
        const HostAttempt displaced = connector->attempts[connector->begun];
        connector->attempts[connector->begun] = *attempt;
        *attempt = displaced;
    }
}

/* A name is looked up anew for each connection, since a failover may have moved it. */
static void resolve_next_host(HostConnector *connector)
{
    const size_t first = connector->search->first.host < connector->host_count ? connector->search->first.host : 0;
    const size_t sequence = connector->hosts_resolved++;
    const size_t host = sequence == 0 ? first : sequence - (sequence <= first);
    const Str name = item_at(connector->names, host);
    const Str address = item_at(connector->addresses, host);
    if (address.len > 0 || name.len == 0 || name.ptr[0] == '/' || name.ptr[0] == '@') {
        add_attempt(connector, host, address.ptr);
        return;
    }
    struct addrinfo *found = NULL;
    const int status = getaddrinfo(name.ptr, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (status != 0) {
        strlist_add(connector->arena, &connector->failures,
                    str_format(connector->arena, "could not translate host name \"%s\" to address: %s", name.ptr,
                               gai_strerror(status)));
        return;
    }
    for (const struct addrinfo *each = found; each != NULL; each = each->ai_next) {
        char numeric[NUMERIC_ADDRESS_SIZE];
        if (getnameinfo(each->ai_addr, each->ai_addrlen, numeric, sizeof numeric, NULL, 0, NI_NUMERICHOST) == 0)
            add_attempt(connector, host, numeric);
    }
    freeaddrinfo(found);
}

/* Without a cause of its own it takes libpq's. */
static void fail_attempt(HostConnector *connector, HostAttempt *attempt, const char *cause)
{
    PGconn *link = TAKE(attempt->found.link);
    Str line;
    Str rest;
    (void)str_cut(str_of(cause != NULL ? cause : PQerrorMessage(link)), '\n', &line, &rest);
    strlist_add(connector->arena, &connector->failures,
                cause == NULL ? str_copy(connector->arena, line)
                              : str_format(connector->arena, "connection to server at \"%s\", port %s failed: %.*s",
                                           PQhost(link), PQport(link), STR_ARG(line)));
    PQfinish(link);
    attempt->state = ATTEMPT_FAILED;
    connector->next_begins_at = 0;
}

static void succeed(HostConnector *connector, HostAttempt *attempt)
{
    attempt->state = ATTEMPT_SUCCEEDED;
    connector->next_begins_at = 0;
}

static void ignore_notice(UNUSED void *context, UNUSED const PGresult *notice)
{
}

static void begin_attempt(HostConnector *connector, HostAttempt *attempt)
{
    const HostAddress *address = &attempt->found.address;
    Buf text = buf_new(connector->arena);
    buf_add(&text, connector->options);
    if (connector->names.count > 1)
        conninfo_add(&text, "host", connector->names.items[address->host]);
    if (connector->ports.count > 1)
        conninfo_add(&text, "port", connector->ports.items[address->host]);
    if (connector->addresses.count > 1 || address->numeric[0] != '\0')
        conninfo_add(&text, "hostaddr", str_of(address->numeric));
    const Str options = buf_str(&text);
    attempt->found.link = failed(arena_check(connector->arena)) ? NULL : PQconnectStart(options.ptr);

    const Duration now = clock_monotonic();
    attempt->state = ATTEMPT_LOGGING_IN;
    attempt->events = POLLOUT;
    attempt->deadline = connector->connect_timeout > 0 ? now + connector->connect_timeout : connector->search->deadline;
    connector->next_begins_at = now + HEAD_START;
    if (PQstatus(attempt->found.link) == CONNECTION_BAD)
        fail_attempt(connector, attempt, NULL);
    else
        PQsetNoticeReceiver(attempt->found.link, ignore_notice, NULL);
}

static bool has_addresses_left(const HostConnector *connector)
{
    return connector->begun < connector->count || connector->hosts_resolved < connector->host_count;
}

static void begin_due_attempts(HostConnector *connector)
{
    while (has_addresses_left(connector) && clock_monotonic() >= connector->next_begins_at) {
        if (connector->begun < connector->count)
            begin_attempt(connector, &connector->attempts[connector->begun++]);
        else
            resolve_next_host(connector);
    }
}

static void continue_identifying(HostConnector *connector, HostAttempt *attempt)
{
    FoundHost *found = &attempt->found;
    if (PQflush(found->link) < 0 || !PQconsumeInput(found->link)) {
        fail_attempt(connector, attempt, PQerrorMessage(found->link));
        return;
    }
    while (!PQisBusy(found->link)) {
        SCOPED(PQclear) PGresult *row = PQgetResult(found->link);
        if (row == NULL) {
            succeed(connector, attempt);
            return;
        }
        if (found->started_at != 0) {
            if (!str_to_int(result_bytes(row, 0, 0), &found->timeline))
                found->timeline = 0;
            continue;
        }
        if (PQresultStatus(row) != PGRES_TUPLES_OK || !str_to_int(result_bytes(row, 0, 2), &found->started_at)) {
            fail_attempt(connector, attempt, PQresultErrorMessage(row));
            return;
        }
        found->is_writable = str_is(result_bytes(row, 0, 0), "t");
        found->is_standby = str_is(result_bytes(row, 0, 1), "t");
    }
}

static void continue_logging_in(HostConnector *connector, HostAttempt *attempt)
{
    PGconn *link = attempt->found.link;
    const PostgresPollingStatusType status = PQconnectPoll(link);
    attempt->events = status == PGRES_POLLING_WRITING ? POLLOUT : POLLIN;
    if (status == PGRES_POLLING_READING || status == PGRES_POLLING_WRITING)
        return;
    const bool identifies = connector->search->identifies || connector->preference != PREFER_ANY;
    const bool seeks_primary =
        connector->preference == PREFER_WRITABLE || connector->preference == PREFER_LATEST_PRIMARY;
    const bool asks_timeline = seeks_primary && (connector->host_count > 1 || connector->count > 1);
    if (status != PGRES_POLLING_OK || PQsetnonblocking(link, true) != 0 ||
        (identifies && !PQsendQuery(link, asks_timeline ? IDENTIFY ";" ASK_TIMELINE : IDENTIFY)))
        fail_attempt(connector, attempt, NULL);
    else if (identifies)
        attempt->state = ATTEMPT_IDENTIFYING;
    else
        succeed(connector, attempt);
}

static bool is_under_way(const HostAttempt *attempt)
{
    return attempt->state == ATTEMPT_LOGGING_IN || attempt->state == ATTEMPT_IDENTIFYING;
}

/* Waits a moment for the servers, and takes each attempt a step further. False if none of them has sent anything. */
static bool advance_attempts(HostConnector *connector)
{
    struct pollfd sockets[MAX_ADDRESSES];
    for (size_t i = 0; i < connector->begun; i++) {
        const HostAttempt *attempt = &connector->attempts[i];
        sockets[i] = (struct pollfd){is_under_way(attempt) ? PQsocket(attempt->found.link) : -1, attempt->events};
    }
    const bool has_news = poll(sockets, connector->begun, HEAD_START / MILLISECOND) > 0;
    for (size_t i = 0; i < connector->begun; i++) {
        HostAttempt *attempt = &connector->attempts[i];
        if (sockets[i].revents != 0)
            (attempt->state == ATTEMPT_LOGGING_IN ? continue_logging_in : continue_identifying)(connector, attempt);
        if (is_under_way(attempt) && clock_monotonic() >= attempt->deadline)
            fail_attempt(connector, attempt, "timeout expired");
        if (is_under_way(attempt) &&
            descriptor_tcp_info(PQsocket(attempt->found.link)).tcpi_bytes_received > MAX_RECEIVED)
            fail_attempt(connector, attempt, "the server sent too much");
    }
    return has_news;
}

static bool is_preferred(const HostConnector *connector, const HostAttempt *attempt)
{
    if (connector->preference == PREFER_ANY)
        return true;
    return connector->preference == PREFER_STANDBY ? attempt->found.is_standby : attempt->found.is_writable;
}

static bool is_better(const HostConnector *connector, const HostAttempt *attempt, const HostAttempt *earlier)
{
    const bool is_later =
        connector->preference == PREFER_LATEST_PRIMARY && attempt->found.timeline > earlier->found.timeline;
    return is_preferred(connector, attempt) && (!is_preferred(connector, earlier) || is_later);
}

/* False while it is too early to say. `out` is NULL if every attempt has failed. */
static bool choose(HostConnector *connector, FoundHost **out)
{
    HostAttempt *best = NULL;
    bool is_any_under_way = false;
    bool is_earlier_under_way = false;
    for (HostAttempt *attempt = connector->attempts; attempt < connector->attempts + connector->begun; attempt++) {
        is_any_under_way |= is_under_way(attempt);
        if (attempt->state == ATTEMPT_SUCCEEDED && (best == NULL || is_better(connector, attempt, best))) {
            best = attempt;
            is_earlier_under_way = is_any_under_way;
        }
    }
    *out = best != NULL ? &best->found : NULL;
    if (!is_any_under_way && !has_addresses_left(connector))
        return true;
    if (best == NULL || !is_preferred(connector, best))
        return false;
    const bool awaits_others = is_earlier_under_way || connector->preference == PREFER_LATEST_PRIMARY;
    return !awaits_others || clock_monotonic() >= connector->patient_until;
}

static void end_attempts(void *context)
{
    HostConnector *connector = context;
    for (size_t i = 0; i < connector->begun; i++)
        PQfinish(connector->attempts[i].found.link);
}

Result hosts_connect(const HostSearch *search, FoundHost *out)
{
    SCOPED(arena_free) Arena *arena = arena_new(2 * sizeof(HostConnector));
    HostConnector *connector = arena != NULL ? ARENA_NEW(arena, HostConnector) : NULL;
    ENSURE_ALLOCATED(connector);
    *connector = (HostConnector){.search = search,
                                 .arena = arena,
                                 .preference = search->preference,
                                 .patient_until = clock_monotonic() + search->patience};
    GUARD(arena_defer(arena, end_attempts, connector));
    GUARD(read_url(connector));

    FoundHost *chosen = NULL;
    while (!choose(connector, &chosen)) {
        begin_due_attempts(connector);
        if (choose(connector, &chosen))
            break;
        const bool has_news = advance_attempts(connector);
        ENSURE(has_news || search->is_cancelled == NULL || !search->is_cancelled(search->context), ERR_UNAVAILABLE,
               "postgresql: no host has answered in time");
    }
    const Str causes = strlist_join(arena, connector->failures, STR("; "));
    GUARD(arena_check(arena));
    ENSURE(chosen != NULL, ERR_UNAVAILABLE, "postgresql: %.*s", STR_ARG(causes));
    *out = *chosen;
    chosen->link = NULL;
    return OK;
}
