#include "base/net/listen_socket.h"

#include <errno.h>
#include <linux/tcp.h>
#include <netdb.h>
#include <unistd.h>

#include "base/scope.h"

#define BACKLOG 65535 /* the kernel cuts it to its own limit */

typedef struct addrinfo AddressInfo;
DEFINE_CLEANUP(AddressInfo, freeaddrinfo)

static bool set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof(value)) == 0;
}

/* Accepted sockets inherit the options. There is no SO_REUSEPORT, so a second server fails to bind. */
static RESULT listen_at(const AddressInfo *info, int *out)
{
    const int fd = socket(info->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    ENSURE(fd >= 0, ERR_UNSUPPORTED, "%s", strerror(errno));
    if (set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1) && set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1) &&
        (info->ai_family != AF_INET6 || set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0)) &&
        bind(fd, info->ai_addr, info->ai_addrlen) == 0 && listen(fd, BACKLOG) == 0) {
        *out = fd;
        return OK;
    }
    const Result result = FAIL(ERR_INVALID, "%s", strerror(errno));
    close(fd);
    return result;
}

static RESULT listen_on_host(const char *host, const char *port, int *out)
{
    SCOPED(freeaddrinfo) AddressInfo *found = NULL;
    const int error = getaddrinfo(host, port, &(AddressInfo){.ai_socktype = SOCK_STREAM}, &found);
    ENSURE(error == 0 && found != NULL, ERR_INVALID, "%s", gai_strerror(error));
    /* A name with addresses of both families means its IPv4 one, as in Go. */
    for (const AddressInfo *info = found; info != NULL; info = info->ai_next)
        if (info->ai_family == AF_INET)
            return listen_at(info, out);
    return listen_at(found, out);
}

RESULT address_listen(Str address, int *out)
{
    SCOPED(arena_free) Arena *arena = arena_new(address.len);
    ENSURE_ALLOCATED(arena);
    const size_t colon = str_find_last_byte(address, ':');
    ENSURE(colon != STR_NOT_FOUND, ERR_INVALID, "the address has no port");
    const Str bracketed = str_slice(address, 0, colon);
    const Str host = str_copy(arena, str_without_suffix(str_without_prefix(bracketed, STR("[")), STR("]")));
    const Str port = str_copy(arena, str_from(address, colon + 1));
    GUARD(arena_check(arena));

    if (host.len > 0)
        return listen_on_host(host.ptr, port.ptr, out);
    const Result both_families = listen_on_host("::", port.ptr, out);
    return both_families.kind == ERR_UNSUPPORTED ? listen_on_host("0.0.0.0", port.ptr, out) : both_families;
}
