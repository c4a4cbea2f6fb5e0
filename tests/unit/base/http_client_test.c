#include <arpa/inet.h>
#include <criterion/criterion.h>
#include <unistd.h>

#include "base/buf.h"
#include "base/net/http_client.h"
#include "base/net/http_proxy.h"

static Arena *arena;
static int listener;
static Str url;

/* It never accepts unless a test does, so a call hangs. */
static void set_up(void)
{
    arena = arena_new(0);
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    listener = socket(AF_INET, SOCK_STREAM, 0);
    cr_assert(bind(listener, (struct sockaddr *)&address, size) == 0 && listen(listener, 4) == 0 &&
              getsockname(listener, (struct sockaddr *)&address, &size) == 0);
    url = str_format(arena, "http://127.0.0.1:%d/path", ntohs(address.sin_port));
}

static void tear_down(void)
{
    close(listener);
    arena_free(arena);
}

TestSuite(http_client, .init = set_up, .fini = tear_down);

/* Answers each request whose body ends in `!`, on one connection only, and keeps what it was sent. */
static void *serve_one_connection(void *received)
{
    static const char REPLY[] = "HTTP/1.1 202 Accepted\r\nContent-Length: 4\r\n\r\ndone";
    const int connection = accept(listener, NULL, NULL);
    for (char byte = 0; read(connection, &byte, 1) == 1;) {
        buf_add_byte(received, byte);
        if (byte == '!' && write(connection, REPLY, sizeof REPLY - 1) < 0)
            break;
    }
    close(connection);
    return NULL;
}

Test(http_client, keeps_its_connection_and_bounds_the_reply)
{
    SCOPED(arena_free) Arena *of_server = arena_new(0);
    Buf received = buf_new(of_server);
    pthread_t server;
    cr_assert_eq(pthread_create(&server, NULL, serve_one_connection, &received), 0);

    const HttpHeader headers[] = {{STR("Content-Type"), STR("application/json")}, {STR("X-Empty"), STR("")}};
    HttpCall call = {"PATCH", url, headers, COUNT_OF(headers), .body = STR("body!"), .max_reply = 4};
    HttpClient *client = NULL;
    HttpReply reply;
    cr_assert(!failed(http_client_new(NULL, &client)));
    for (int i = 0; i < 2; i++) {
        cr_assert(!failed(http_client_call(client, arena, &call, &reply)), "%s", error_message());
        cr_expect(reply.status == 202 && str_is(reply.body, "done"));
    }
    call.max_reply = 3;
    cr_expect_eq(http_client_call(client, arena, &call, &reply).kind, ERR_TOO_LARGE);
    http_client_free(client);
    pthread_join(server, NULL);

    const Str sent = buf_str(&received);
    cr_expect(str_starts(sent, STR("PATCH /path HTTP/1.1\r\n")));
    cr_expect(str_ends(sent, STR("Content-Type: application/json\r\nX-Empty:\r\nContent-Length: 5\r\n\r\nbody!")));
}

Test(http_client, gives_up_at_its_deadline)
{
    HttpReply reply;
    const HttpCall call = {.url = url, .timeout = 50 * MILLISECOND};
    cr_expect_eq(http_call_once(arena, NULL, &call, &reply).kind, ERR_UNAVAILABLE);
    cr_expect_str_eq(error_message(), "Timeout was reached");
}

Test(http_client, refuses_other_schemes_and_anything_that_would_add_a_line)
{
    const HttpHeader headers[] = {
        {STR("A"), STR("MARKER\r\nB: c")},
        {STR("A"), STR("MARKER\0")},
        {STR("A: MARKER\nB"), STR("c")},
        {STR(""), STR("MARKER")},
    };
    const HttpCall calls[] = {
        {.url = STR("file:///MARKER")},
        {.url = STR("MARKER")},
        {.url = str_concat(arena, url, STR("\r\nMARKER: b"))},
        {.url = str_concat(arena, url, STR("\0MARKER"))},
        {"GET /MARKER", url},
        {NULL, url, &headers[0], 1},
        {NULL, url, &headers[1], 1},
        {NULL, url, &headers[2], 1},
        {NULL, url, &headers[3], 1},
    };
    for (size_t i = 0; i < COUNT_OF(calls); i++) {
        cr_expect_eq(http_call_check(arena, &calls[i]).kind, ERR_INVALID, "call %zu", i);
        cr_expect_null(strstr(error_message(), "MARKER"));
    }
}

Test(http_client, chooses_proxies_as_go_does)
{
    const ProxySettings settings = {STR("plain"), STR("secure"),
                                    STR("A.test, .b.test,*.c.test,d.test:8443,10.0.0.0/8,[fd00::1]:443,192.0.2.1")};
    static const char *const DIRECT[] = {"localhost", "127.9.9.9", "::1",      "a.test",  "x.A.test",
                                         "x.b.test",  "x.c.test",  "10.1.2.3", "fd00::1", "192.0.2.1"};
    static const char *const PROXIED[] = {"xa.test", "b.test", "c.test", "d.test", "11.0.0.1", "localhost.test"};
    for (size_t i = 0; i < COUNT_OF(DIRECT); i++)
        cr_expect_eq(proxy_choose(arena, &settings, true, str_of(DIRECT[i]), STR("443")).len, 0, "%s", DIRECT[i]);
    for (size_t i = 0; i < COUNT_OF(PROXIED); i++)
        cr_expect(str_is(proxy_choose(arena, &settings, true, str_of(PROXIED[i]), STR("443")), "secure"), "%s",
                  PROXIED[i]);
    cr_expect(str_is(proxy_choose(arena, &settings, false, STR("d.test"), STR("80")), "plain"));
    cr_expect_eq(proxy_choose(arena, &settings, true, STR("d.test"), STR("8443")).len, 0);
}
