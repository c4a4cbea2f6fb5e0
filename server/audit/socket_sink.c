/* The `socket` device, and `syslog`, which is a socket with a header before each entry. */
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#include "base/hcl/block_options.h"
#include "base/net/connect.h"
#include "base/os/descriptor.h"
#include "server/audit/sink.h"

#define SYSLOG_SEVERITY_INFO 6

typedef struct {
    const char *name;
    int family;
    int type;
} SocketKind;

static const SocketKind KINDS[] = {
    {"tcp", AF_UNSPEC, SOCK_STREAM}, {"tcp4", AF_INET, SOCK_STREAM},    {"tcp6", AF_INET6, SOCK_STREAM},
    {"udp", AF_UNSPEC, SOCK_DGRAM},  {"udp4", AF_INET, SOCK_DGRAM},     {"udp6", AF_INET6, SOCK_DGRAM},
    {"unix", AF_UNIX, SOCK_STREAM},  {"unixgram", AF_UNIX, SOCK_DGRAM}, {"unixpacket", AF_UNIX, SOCK_SEQPACKET},
};

/* Each stands at its number. */
static const char *const FACILITIES[] = {
    "KERN",     "USER", "MAIL",          "DAEMON", "AUTH",   "SYSLOG", "LPR",    "NEWS",   "UUCP",   "CRON",
    "AUTHPRIV", "FTP",  [16] = "LOCAL0", "LOCAL1", "LOCAL2", "LOCAL3", "LOCAL4", "LOCAL5", "LOCAL6", "LOCAL7",
};

typedef struct {
    Sink sink;
    SocketKind kind;
    struct sockaddr_un local; /* for AF_UNIX; otherwise `address` */
    Str address;
    Str syslog_tag; /* empty for a plain socket */
    size_t syslog_facility;
    int fd;
} SocketSink;

static void disconnect(Sink *sink)
{
    SocketSink *socket_sink = (SocketSink *)sink;
    if (socket_sink->fd >= 0)
        close(socket_sink->fd);
    socket_sink->fd = -1;
}

static void disconnect_with_arena(void *sink)
{
    disconnect(sink);
}

static RESULT connect_anew(SocketSink *sink, Duration deadline)
{
    disconnect(&sink->sink);
    if (sink->kind.family == AF_UNIX)
        return network_connect_to((const struct sockaddr *)&sink->local, sizeof sink->local, sink->kind.type, deadline,
                                  &sink->fd);
    return network_connect(sink->address, sink->kind.family, sink->kind.type, deadline, &sink->fd);
}

static RESULT probe(Sink *sink, Duration deadline)
{
    return connect_anew((SocketSink *)sink, deadline);
}

/* A write to a peer that has hung up would still succeed once, and be lost. */
static bool is_connected(const SocketSink *sink)
{
    struct pollfd hang_up = {.fd = sink->fd, .events = POLLRDHUP};
    return sink->fd >= 0 && poll(&hang_up, 1, 0) == 0;
}

static RESULT send_message(SocketSink *sink, Str message, Duration deadline)
{
    Str rest = message;
    if (is_connected(sink) && !failed(descriptor_write_all(sink->fd, &rest, deadline)))
        return OK;
    GUARD(connect_anew(sink, deadline));
    const Result sent = descriptor_write_all(sink->fd, &message, deadline);
    if (failed(sent))
        disconnect(&sink->sink);
    return sent;
}

static RESULT send_to_syslog(SocketSink *sink, Str entry, Duration deadline)
{
    const time_t now = time(NULL);
    struct tm local = {0};
    char stamp[sizeof "Jan  1 00:00:00"] = "";
    (void)strftime(stamp, sizeof stamp, "%b %e %T", localtime_r(&now, &local));
    SCOPED(arena_free) Arena *arena = arena_new(entry.len);
    ENSURE_ALLOCATED(arena);
    const Str message = str_format(arena, "<%zu>%s %s[%d]: %.*s", sink->syslog_facility * 8 + SYSLOG_SEVERITY_INFO,
                                   stamp, sink->syslog_tag.ptr, getpid(), STR_ARG(entry));
    GUARD(arena_check(arena));
    return send_message(sink, message, deadline);
}

static RESULT write_lines(Sink *base, UNUSED size_t writer, Str lines, Duration deadline)
{
    SocketSink *sink = (SocketSink *)base;
    if (sink->kind.type == SOCK_STREAM && sink->syslog_tag.len == 0)
        return send_message(sink, lines, deadline);
    for (Str line; str_next(&lines, '\n', &line);) {
        line.len++; /* with its newline */
        GUARD((sink->syslog_tag.len > 0 ? send_to_syslog : send_message)(sink, line, deadline));
    }
    return OK;
}

static RESULT read_address(Str address, SocketSink *sink)
{
    ENSURE(address.len > 0, ERR_INVALID, "address is required");
    if (sink->kind.family == AF_UNIX) {
        ENSURE(address.len < sizeof sink->local.sun_path, ERR_INVALID, "address is too long for a socket's path");
        sink->local.sun_family = AF_UNIX;
        memcpy(sink->local.sun_path, address.ptr, address.len);
        return OK;
    }
    Str host;
    int64_t port = 0;
    ENSURE(network_split(address, &host, &port), ERR_INVALID, "address must be host:port");
    sink->address = address;
    return OK;
}

static RESULT open_socket(Arena *arena, const Json *options, Str kind, Str address, SocketSink **out)
{
    SocketSink *sink = *out = ARENA_NEW(arena, SocketSink);
    ENSURE_ALLOCATED(sink);
    *sink =
        (SocketSink){.sink = {.writer_count = 1, .write = write_lines, .reopen = disconnect, .probe = probe}, .fd = -1};
    GUARD(option_text(arena, options, "socket_type", &kind));
    GUARD(option_text(arena, options, "address", &address));
    for (size_t i = 0; i < COUNT_OF(KINDS); i++) {
        if (str_is(kind, KINDS[i].name))
            sink->kind = KINDS[i];
    }
    ENSURE(sink->kind.name != NULL, ERR_INVALID, "socket_type must be tcp, udp, unix, unixgram or unixpacket");
    GUARD(read_address(address, sink));
    return arena_defer(arena, disconnect_with_arena, sink);
}

Result socket_sink_open(Arena *arena, const Json *options, UNUSED Duration timeout, Sink **out)
{
    SocketSink *sink = NULL;
    GUARD(open_socket(arena, options, STR("tcp"), STR_EMPTY, &sink));
    *out = &sink->sink;
    return OK;
}

/* libc's syslog() cannot say whether an entry was taken, so this writes to the socket itself. */
Result syslog_sink_open(Arena *arena, const Json *options, UNUSED Duration timeout, Sink **out)
{
    SocketSink *sink = NULL;
    GUARD(open_socket(arena, options, STR("unixgram"), STR("/dev/log"), &sink));
    Str facility = STR("AUTH");
    sink->syslog_tag = STR("openbao");
    GUARD(option_text(arena, options, "facility", &facility));
    GUARD(option_text(arena, options, "tag", &sink->syslog_tag));
    ENSURE(!str_has_byte(sink->syslog_tag, '\n'), ERR_INVALID, "tag has a line break in it");
    while (sink->syslog_facility < COUNT_OF(FACILITIES) &&
           !str_eq_fold(facility, str_of(FACILITIES[sink->syslog_facility])))
        sink->syslog_facility++;
    ENSURE(sink->syslog_facility < COUNT_OF(FACILITIES), ERR_INVALID, "facility is not one of syslog's");
    *out = &sink->sink;
    return OK;
}
