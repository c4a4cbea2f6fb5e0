#include "base/net/connect.h"

#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#include "base/os/descriptor.h"

typedef struct addrinfo AddressList;
DEFINE_CLEANUP(AddressList, freeaddrinfo)

bool network_split(Str address, Str *host, int64_t *port)
{
    const size_t colon = str_find_last_byte(address, ':');
    if (colon == STR_NOT_FOUND || !str_to_int(str_from(address, colon + 1), port) || *port < 0 || *port > UINT16_MAX)
        return false;
    *host = str_without_suffix(str_without_prefix(str_slice(address, 0, colon), STR("[")), STR("]"));
    return host->len < NI_MAXHOST;
}

Result network_connect_to(const struct sockaddr *address, socklen_t size, int type, Duration deadline, int *out)
{
    const int descriptor = socket(address->sa_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int problem = descriptor >= 0 && connect(descriptor, address, size) == 0 ? 0 : errno;
    socklen_t problem_size = sizeof problem;
    if (problem == EINPROGRESS && !descriptor_await(descriptor, POLLOUT, deadline))
        problem = ETIMEDOUT;
    if (problem == EINPROGRESS && getsockopt(descriptor, SOL_SOCKET, SO_ERROR, &problem, &problem_size) != 0)
        problem = errno;
    if (problem != 0 && descriptor >= 0)
        close(descriptor);
    ENSURE(problem == 0, ERR_UNAVAILABLE, "cannot connect: %s", strerror(problem));
    *out = descriptor;
    return OK;
}

Result network_connect(Str address, int family, int type, Duration deadline, int *out)
{
    Str host;
    int64_t port = 0;
    ENSURE(network_split(address, &host, &port), ERR_UNAVAILABLE, "the address is not host:port");
    char name[NI_MAXHOST];
    char service[NI_MAXSERV];
    (void)snprintf(name, sizeof name, "%.*s", STR_ARG(host));
    (void)snprintf(service, sizeof service, "%d", (int)port);

    const AddressList hints = {.ai_family = family, .ai_socktype = type};
    SCOPED(freeaddrinfo) AddressList *addresses = NULL;
    const int code = getaddrinfo(host.len > 0 ? name : NULL, service, &hints, &addresses);
    ENSURE(code == 0, ERR_UNAVAILABLE, "cannot resolve the address: %s", gai_strerror(code));
    Result result = FAIL(ERR_UNAVAILABLE, "the name has no address");
    for (const AddressList *each = addresses; each != NULL && failed(result); each = each->ai_next)
        result = network_connect_to(each->ai_addr, each->ai_addrlen, type, deadline, out);
    return result;
}
