#include "storage/postgres/url.h"

#include "base/buf.h"
#include "base/encoding.h"
#include "base/strlist.h"
#include "storage/postgres/connection.h"

#define MALFORMED "the connection URL is malformed"
#define OTHER_DRIVERS_OWN                                                                                          \
    STR("statement_cache_capacity,description_cache_capacity,default_query_exec_mode,statement_cache_mode,prefer_" \
        "simple_protocol,min_read_buffer_size")

static bool libpq_knows(const PQconninfoOption *option, Str name)
{
    while (option->keyword != NULL && !str_is(name, option->keyword))
        option++;
    return option->keyword != NULL || str_is(name, "ssl");
}

/* Adds " -c name=value", escaped for the server's command line and then for a URL. */
static RESULT add_setting(Buf *settings, Str parameter)
{
    Str plain;
    ENSURE(url_decode(settings->arena, parameter, true, &plain), ERR_INVALID, MALFORMED);
    buf_add(settings, STR("%20-c%20"));
    for (size_t i = 0; i < plain.len; i++)
        buf_format(settings, "%s%%%02X", plain.ptr[i] == ' ' || plain.ptr[i] == '\\' ? "%5C" : "",
                   (uint8_t)plain.ptr[i]);
    return OK;
}

static RESULT rewrite_query(Arena *arena, Str query, Str *out)
{
    SCOPED(PQconninfoFree) PQconninfoOption *known = PQconninfoParse("", NULL);
    ENSURE_ALLOCATED(known);
    const StrList foreign = strlist_split(arena, OTHER_DRIVERS_OWN, ',');
    StrList kept = {0};
    Buf settings = buf_new(arena);
    for (Str parameter; str_next(&query, '&', &parameter);) {
        Str name;
        Str value;
        if (!str_cut(parameter, '=', &name, &value) || strlist_has(foreign, name) || str_starts(name, STR("pool_")))
            continue;
        if (str_is(name, "options"))
            buf_format(&settings, "%%20%.*s", STR_ARG(value));
        else if (libpq_knows(known, name))
            strlist_add(arena, &kept, parameter);
        else
            GUARD(add_setting(&settings, parameter));
    }
    if (settings.len > 0)
        strlist_add(arena, &kept, str_concat(arena, STR("options="), buf_str(&settings)));
    *out = strlist_join(arena, kept, STR("&"));
    return OK;
}

/* libpq ends a password at its first '@', or gives it up at a '/'. It would take the rest for a host or a port, and
 * quote that in its errors. OpenBao's driver ends it at the last '@'. */
static RESULT protect_password(Arena *arena, Str url, Str *out)
{
    const size_t start = str_find(url, STR("://")) + 3;
    const size_t end = start + strcspn(url.ptr + start, "/?");
    const Str rest = str_from(url, end);
    ENSURE(!str_has_byte(str_slice(rest, 0, str_find_byte(rest, '=')), '@'), ERR_INVALID,
           MALFORMED ": percent-encode any '/', '?' and '@' in its password and its database's name");
    const size_t last = str_find_last_byte(str_slice(url, 0, end), '@');
    Buf text = buf_new(arena);
    for (size_t i = 0; i < url.len; i++)
        buf_add(&text, i < end && i != last && url.ptr[i] == '@' ? STR("%40") : str_slice(url, i, i + 1));
    *out = buf_str(&text);
    return OK;
}

/* What else stands in a port's place is probably a piece of a password. */
static bool has_numeric_ports(const PQconninfoOption *option)
{
    while (option->keyword != NULL && strcmp(option->keyword, "port") != 0)
        option++;
    return option->val == NULL || option->val[strspn(option->val, "0123456789, ")] == '\0';
}

Result postgres_url_for_libpq(Arena *arena, Str url, Str *out)
{
    Str start;
    Str query;
    *out = str_copy(arena, str_trim(url));
    const bool is_url = str_starts(*out, STR("postgres://")) || str_starts(*out, STR("postgresql://"));
    if (is_url)
        GUARD(protect_password(arena, *out, out));
    if (is_url && str_cut(*out, '?', &start, &query)) {
        GUARD(rewrite_query(arena, query, &query));
        *out = str_format(arena, "%.*s%s%.*s", STR_ARG(start), query.len > 0 ? "?" : "", STR_ARG(query));
    }
    GUARD(arena_check(arena));
    SCOPED(PQconninfoFree) PQconninfoOption *parsed = PQconninfoParse(out->ptr, NULL);
    ENSURE(parsed != NULL && has_numeric_ports(parsed), ERR_INVALID, MALFORMED);
    return OK;
}
