#include "server/pipeline/cors.h"

#include "server/lifecycle/lifecycle.h"
#include "server/pipeline/cors_settings.h"

#define METHODS STR("DELETE,GET,OPTIONS,POST,PUT,PATCH,LIST,SCAN")
#define STATUS_OK 200

static RESULT read_settings(Txn *txn, void *out)
{
    return cors_read(txn, out);
}

static RESULT current_settings(const HttpExchange *exchange, bool may_block, const Json **out)
{
    const Database *database = exchange->origin.services->database;
    if (may_block)
        return txn_run(database, exchange->arena, read_settings, out);
    Txn *txn = NULL;
    GUARD(txn_begin(database, exchange->arena, STORE_NEVER_BLOCK, &txn));
    return cors_read(txn, out);
}

static void add_header(HttpExchange *exchange, const char *name, Str value)
{
    headers_add(exchange->arena, &exchange->reply_headers, str_of(name), value);
}

/* A browser names the origin of the console's own writes too. No script can set this header. */
static bool is_from_console(const HttpExchange *exchange)
{
    return exchange->origin.services->config->has_ui &&
           str_is(headers_get(exchange->origin.headers, "sec-fetch-site"), "same-origin");
}

Result cors_admit(HttpExchange *exchange, bool may_block)
{
    Arena *arena = exchange->arena;
    const Str origin = headers_get(exchange->origin.headers, "origin");
    const Json *settings = NULL;
    if (origin.len > 0 && !is_from_console(exchange) && lifecycle_is_unsealed(exchange->origin.services->lifecycle))
        GUARD(current_settings(exchange, may_block, &settings));
    if (settings == NULL)
        return OK;

    const StrList origins = json_get_strings(arena, settings, "allowed_origins");
    ENSURE(strlist_has(origins, origin) || strlist_has(origins, STR("*")), ERR_DENIED, "origin not allowed");
    const bool is_preflight = str_is(exchange->method, "OPTIONS");
    const Str method = headers_get(exchange->origin.headers, "access-control-request-method");
    ENSURE(!is_preflight || strlist_has(strlist_split(arena, METHODS, ','), method), ERR_UNSUPPORTED, "%s", "");

    add_header(exchange, "access-control-allow-origin", origin);
    add_header(exchange, "vary", STR("Origin"));
    if (json_get_bool(settings, "allow_credentials"))
        add_header(exchange, "access-control-allow-credentials", STR("true"));
    if (is_preflight) {
        add_header(exchange, "access-control-allow-methods", METHODS);
        add_header(exchange, "access-control-allow-headers",
                   strlist_join(arena, json_get_strings(arena, settings, "allowed_headers"), STR(",")));
        add_header(exchange, "access-control-max-age", STR("300"));
        exchange->status = STATUS_OK;
    }
    return arena_check(arena);
}
