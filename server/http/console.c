#include "server/http/console.h"

#include "server/http/console_files.h"

#define HOME STR("/ui/")

enum {
    STATUS_OK = 200,
    STATUS_REDIRECT = 307,
    STATUS_NOT_FOUND = 404,
    STATUS_WRONG_METHOD = 405,
    STATUS_UNAVAILABLE = 503,
};

/* With no Trusted Types policy allowed, the browser refuses to make markup or code of any string. */
#define CONTENT_POLICY                                                                              \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " \
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "                                 \
    "require-trusted-types-for 'script'; trusted-types 'none'"

static const Header FILE_HEADERS[] = {
    {STR_INIT("content-security-policy"), STR_INIT(CONTENT_POLICY)},
    {STR_INIT("cross-origin-resource-policy"), STR_INIT("same-origin")},
    {STR_INIT("referrer-policy"), STR_INIT("no-referrer")},
    {STR_INIT("x-content-type-options"), STR_INIT("nosniff")},
};

static void add_header(HttpExchange *exchange, Str name, Str value)
{
    headers_add(exchange->arena, &exchange->reply_headers, name, value);
}

static const ConsoleFile *find_file(Str name)
{
    for (const ConsoleFile *file = CONSOLE_FILES; file->name.len > 0; file++)
        if (str_eq(file->name, name))
            return file;
    return NULL;
}

static void send_file(HttpExchange *exchange, const ConsoleFile *file)
{
    add_header(exchange, STR("content-type"), file->media_type);
    for (size_t i = 0; i < COUNT_OF(FILE_HEADERS); i++)
        add_header(exchange, FILE_HEADERS[i].name, FILE_HEADERS[i].value);
    exchange->status = STATUS_OK;
    exchange->reply_body = file->contents;
    if (failed(arena_check(exchange->arena))) /* never a page without its policy */
        exchange_refuse(exchange, STATUS_UNAVAILABLE, "out of memory");
}

bool console_answer(HttpExchange *exchange)
{
    if (str_starts(exchange->target, STR("/v1/")))
        return false;
    const Str path = str_slice(exchange->target, 0, str_find_byte(exchange->target, '?'));
    if (!str_is(path, "/") && !str_is(path, "/ui") && !str_starts(path, HOME))
        return false;

    const ConsoleFile *file = find_file(str_eq(path, HOME) ? STR("index.html") : str_from(path, HOME.len));
    if (!str_is(exchange->method, "GET") && !str_is(exchange->method, "HEAD")) {
        add_header(exchange, STR("allow"), STR("GET, HEAD"));
        exchange_refuse(exchange, STATUS_WRONG_METHOD, "");
    } else if (file != NULL) {
        send_file(exchange, file);
    } else if (str_has_byte(path, '.')) {
        exchange_refuse(exchange, STATUS_NOT_FOUND, "");
    } else { /* bookmarks of OpenBao's pages too */
        add_header(exchange, STR("location"), HOME);
        exchange->status = STATUS_REDIRECT;
    }
    return true;
}
