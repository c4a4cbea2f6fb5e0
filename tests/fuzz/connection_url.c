/* A database connection's URL, and a password for it. libpq is the judge of what is made of them. */
#include "engines/database/connection_url.h"
#include "storage/postgres/client/connection.h"
#include "storage/postgres/client/connection_string.h"
#include "tests/fuzz/fuzz.h"

/* Whether the marker is the password, and part of nothing else. */
static bool is_password_alone(Arena *arena, Str url)
{
    const size_t at = str_find(url, STR(MARKER));
    Json *settings = NULL;
    return at != STR_NOT_FOUND && !has_marker(str_from(url, at + 1)) &&
           !failed(postgres_url_parse(arena, url, &settings)) && has_marker(json_get_str(settings, "password"));
}

/* A tenant may not make the server read a file, or use a local socket. */
static void check_confined(Str address)
{
    SCOPED(PQconninfoFree) PQconninfoOption *options = PQconninfoParse(address.ptr, NULL);
    CHECK(options != NULL);
    for (const PQconninfoOption *option = options; option->keyword != NULL; option++) {
        const Str name = str_of(option->keyword);
        const Str value = str_of(option->val);
        if (str_is(name, "passfile") || str_is(name, "sslkey") || str_is(name, "sslcert") || str_is(name, "sslcrl"))
            CHECK(str_starts(value, STR("/dev/null/")));
        CHECK(!str_is(name, "service") || option->val == NULL);
        CHECK(!str_is(name, "host") || (value.len > 0 && !str_has_byte(value, '/')));
    }
}

void fuzz_one(Arena *arena, Str input)
{
    const Str url = next_part(arena, &input);
    Json *config = json_new_object(arena);
    json_set_str(config, "connection_url", url);
    json_set_str(config, "username", input);
    json_set_bool(config, "disable_escaping", input.len % 2 == 1);
    (void)connection_url_is_templated(arena, config);
    (void)connection_url_implies_utc(arena, config);
    const Str shown = connection_url_redacted(arena, url);
    Str address;
    /* No authority can be read here, so a URL that verifies the server is refused after its check. */
    if (!is_accepted_discreetly(connection_url_check(arena, config)) ||
        failed(connection_url_for_libpq(arena, config, input, 5 * SECOND, &address)))
        return;
    check_confined(address);
    CHECK(!is_password_alone(arena, url) || !has_marker(shown));
}
