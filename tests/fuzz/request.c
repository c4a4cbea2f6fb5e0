/* A request as HTTP spells it, from a caller who may read all of a mount but one secret. It must never get that one.
 *
 * The target encodes an inline login's parameter that starts with `{`. */
#include "base/encoding.h"
#include "server/pipeline/canonical_path.h"
#include "tests/fuzz/fixture.h"

void fuzz_prepare(Arena *arena)
{
    static const char *const PLACES[] = {"", "team/"};
    fixture_start(arena);
    fixture_do(arena, "update sys/namespaces/team");
    for (size_t i = 0; i < COUNT_OF(PLACES); i++) {
        const char *ns = PLACES[i];
        fixture_do(arena, "update %ssys/mounts/kv {'type':'kv-v2'}", ns);
        fixture_do(arena, "update %skv/data/a/open {'data':{'k':'v'}}", ns);
        fixture_do(arena, "update %skv/data/a/shut {'data':{'k':'" MARKER "'}}", ns);
        fixture_do(
            arena,
            "update %ssys/policies/acl/p {'policy':'path \\'*\\' { policy = \\'read\\' } "
            "path \\'kv/data/a/shut\\' { policy = \\'deny\\' } path \\'team/kv/data/a/shut\\' { policy = \\'deny\\' }"
            "path \\'sys/transaction\\' { policy = \\'write\\' }'}",
            ns);
        fixture_do(arena, "update %ssys/auth/approle {'type':'approle'}", ns);
        fixture_do(arena,
                   "update %sauth/approle/role/r {'role_id':'r','token_policies':'p','token_type':'batch',"
                   "'token_no_default_policy':true}",
                   ns);
        fixture_do(arena, "update %sauth/approle/role/r/custom-secret-id {'secret_id':'s'}", ns);
    }
    fixture_do(arena, "update auth/token/create {'id':'reader','policies':['p'],'no_default_policy':true}");
}

static void read_request(Str input, HttpExchange *exchange)
{
    Arena *arena = exchange->arena;
    Str line = STR_EMPTY;
    (void)str_next(&input, '\n', &line);
    (void)str_cut(line, ' ', &exchange->method, &exchange->target);
    exchange->target = exact_copy(arena, exchange->target);
    while (str_next(&input, '\n', &line) && line.len > 0) {
        Str name;
        Str value;
        (void)str_cut(line, ':', &name, &value);
        value = str_starts(value, STR("{")) ? base64_encode(arena, value, BASE64_URL_UNPADDED) : value;
        headers_add(arena, &exchange->origin.headers, str_lower(arena, name), exact_copy(arena, value));
    }
    exchange->body = input;
}

/* A canonical path has no other spelling that it would be turned into. */
static void check_path(Arena *arena, Str path)
{
    Str again;
    if (!is_accepted_discreetly(path_canonical(arena, path, &path)))
        return;
    CHECK_OK(path_canonical(arena, path, &again));
    CHECK(str_eq(again, path) && str_is_utf8(path) && !str_has_byte(path, '\0'));
    CHECK(str_find(str_format(arena, "/%.*s/", STR_ARG(path)), STR("/../")) == STR_NOT_FOUND);
    CHECK(!str_starts(path, STR("/")) && str_find(path, STR("//")) == STR_NOT_FOUND);
}

void fuzz_one(Arena *arena, Str input)
{
    HttpExchange *exchange = ARENA_NEW(arena, HttpExchange);
    CHECK(exchange != NULL);
    *exchange =
        (HttpExchange){arena, {&fixture->services, fixture->config->listeners, .remote_address = STR("127.0.0.1")}};
    /* The fuzzer can learn either by watching it being compared. */
    if (has_marker(input) || str_find(input, STR(ROOT_TOKEN)) != STR_NOT_FOUND)
        return;
    read_request(input, exchange);
    check_path(arena, exchange->target);
    ExchangeState state = pipeline_serve(exchange, false);
    if (state == EXCHANGE_NEEDS_WORKER)
        state = pipeline_serve(exchange, true);
    CHECK(state == EXCHANGE_ANSWERED && !has_marker(exchange->reply_body));
    /* The caller of sys/health chooses its status. */
    CHECK(exchange->status < 500 || !str_starts(exchange->reply_body, STR("{\"errors\"")));
}
