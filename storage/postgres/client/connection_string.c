#include "storage/postgres/client/connection_string.h"

#include <arpa/inet.h>
#include <ctype.h>

#include "base/encoding.h"
#include "base/reader.h"

#define MALFORMED "the connection URL is malformed"

bool postgres_is_url(Str text)
{
    return str_starts(str_trim(text), STR("postgres://")) || str_starts(str_trim(text), STR("postgresql://"));
}

static bool is_name(Str name)
{
    for (size_t i = 0; i < name.len; i++) {
        if (!isalnum((unsigned char)name.ptr[i]) && isascii(name.ptr[i]) && !str_has_byte(STR("_.$-"), name.ptr[i]))
            return false;
    }
    return name.len > 0;
}

static Str usual_name(Str name)
{
    /* PostgreSQL ignores the case of its settings' names, and libpq must recognise these two. */
    static const Str SENT_BY_LIBPQ[] = {STR_INIT("application_name"), STR_INIT("client_encoding")};
    for (size_t i = 0; i < COUNT_OF(SENT_BY_LIBPQ); i++) {
        if (str_eq_fold(name, SENT_BY_LIBPQ[i]))
            return SENT_BY_LIBPQ[i];
    }
    return str_is(name, "database") ? STR("dbname") : name;
}

Result postgres_setting_put(Json *settings, Str name, Str value)
{
    /* Errors quote names, and what is no name is probably a piece of a password. */
    ENSURE(is_name(name), ERR_INVALID, MALFORMED ": a parameter's name is empty, or holds a space or punctuation");
    ENSURE(!str_has_byte(value, '\0'), ERR_INVALID, MALFORMED ": it holds a NUL");
    if (str_is(name, "user") && value.len == 0)
        return OK;
    /* Older names, which libpq takes. */
    if ((str_is(name, "ssl") && str_is(value, "true")) || (str_is(name, "requiressl") && str_is(value, "1")))
        json_set_str(settings, "sslmode", STR("require"));
    else if (!str_is(name, "requiressl"))
        json_set_key(settings, usual_name(name), json_new_str(settings->arena, value));
    return OK;
}

/* `key=value` pairs */

/* A backslash keeps the next byte from ending the value, but is itself dropped only before a quote or a backslash. */
static RESULT read_value(Arena *arena, Str *rest, Str *out)
{
    const bool is_quoted = read_if(rest, '\'');
    Buf value = buf_new(arena);
    while (rest->len > 0 && (is_quoted ? rest->ptr[0] != '\'' : !isspace((unsigned char)rest->ptr[0]))) {
        Str piece;
        ENSURE(read_bytes(rest, rest->ptr[0] == '\\' ? 2 : 1, &piece), ERR_INVALID,
               MALFORMED ": it ends in a backslash");
        buf_add(&value, str_is(piece, "\\\\") || str_is(piece, "\\'") ? str_from(piece, 1) : piece);
    }
    ENSURE(!is_quoted || read_if(rest, '\''), ERR_INVALID, MALFORMED ": a quotation does not end");
    *out = buf_str(&value);
    return OK;
}

static RESULT read_pairs(Arena *arena, Str rest, Json *settings)
{
    while (str_trim(rest).len > 0) {
        Str name;
        Str value;
        ENSURE(str_cut(rest, '=', &name, &rest), ERR_INVALID,
               MALFORMED ": it is neither a postgres:// URL nor key=value pairs");
        while (rest.len > 0 && isspace((unsigned char)rest.ptr[0]))
            rest = str_from(rest, 1);
        GUARD(read_value(arena, &rest, &value));
        GUARD(postgres_setting_put(settings, str_trim(name), value));
    }
    return OK;
}

/* URLs */

static RESULT put_decoded(Json *settings, const char *name, Str encoded)
{
    Str value;
    ENSURE(url_decode(settings->arena, encoded, false, &value), ERR_INVALID, MALFORMED ": write a '%%' as %%25");
    return postgres_setting_put(settings, str_of(name), value);
}

static RESULT read_user(Str text, Json *settings)
{
    Str user;
    Str password;
    if (str_cut(text, ':', &user, &password))
        GUARD(put_decoded(settings, "password", password));
    return put_decoded(settings, "user", user);
}

static RESULT split_host(Arena *arena, Str address, Str *host, Str *port)
{
    struct in6_addr unused;
    *host = address;
    *port = STR_EMPTY;
    if (read_if(&address, '['))
        ENSURE(str_cut(address, ']', host, port) && (port->len == 0 || read_if(port, ':')), ERR_INVALID, MALFORMED);
    else if (inet_pton(AF_INET6, str_copy(arena, address).ptr, &unused) != 1)
        (void)str_cut(address, ':', host, port);
    return OK;
}

static RESULT read_hosts(Arena *arena, Str text, Json *settings)
{
    StrList hosts = {0};
    StrList ports = {0};
    Str port = STR_EMPTY;
    for (Str address; str_next(&text, ',', &address);) {
        Str host;
        if (address.len == 0)
            continue;
        GUARD(split_host(arena, address, &host, &port));
        if (host.len > 0)
            strlist_add(arena, &hosts, host);
        strlist_add(arena, &ports, port);
    }
    /* pgx keeps only the ports that are given, so `a,b:1` has one for both. It refuses `a:1,b`, which libpq takes. */
    StrList given = {0};
    STRLIST_EACH (each, ports) {
        if (each->len > 0)
            strlist_add(arena, &given, *each);
    }
    if (given.count > 0)
        GUARD(put_decoded(settings, "port", strlist_join(arena, port.len > 0 ? given : ports, STR(","))));
    return hosts.count > 0 ? put_decoded(settings, "host", strlist_join(arena, hosts, STR(","))) : OK;
}

static bool protects_the_login(Str name)
{
    return str_starts(name, STR("ssl")) || str_is(name, "password") || str_is(name, "channel_binding") ||
           str_is(name, "require_auth");
}

/* Of two with one name the first counts. pgx skips one that has a semicolon or a bad escape, and so does this unless
 * the login would be less safe for it. */
static RESULT read_query(Arena *arena, Str query, Json *settings)
{
    StrList seen = {0};
    for (Str parameter; str_next(&query, '&', &parameter);) {
        Str name;
        Str value;
        if (!str_cut(parameter, '=', &name, &value) || !url_decode(arena, name, true, &name) ||
            strlist_has(seen, usual_name(name)))
            continue;
        const bool is_decoded = url_decode(arena, value, true, &value);
        if ((!is_decoded || str_has_byte(parameter, ';')) && !protects_the_login(name))
            continue;
        ENSURE(is_decoded, ERR_INVALID, MALFORMED ": write a '%%' as %%25");
        strlist_add(arena, &seen, usual_name(name));
        GUARD(postgres_setting_put(settings, name, value));
    }
    return OK;
}

/* A '/' or '?' in a password ends the authority early. The rest would pass for a host, and be quoted in errors. */
static bool has_stranded_password(Str authority, Str rest)
{
    rest = str_slice(rest, 0, str_find_byte(rest, '='));
    const size_t at = str_find_byte(rest, '@');
    if (at == STR_NOT_FOUND)
        return false;
    const Str after = str_from(rest, at);
    return !str_has_byte(authority, '@') || str_has_byte(after, '/') || str_has_byte(after, ':');
}

static Str before_fragment(Str text)
{
    return str_slice(text, 0, str_find_byte(text, '#'));
}

/* `url` is followed by a NUL. */
static RESULT read_url(Arena *arena, Str url, Json *settings)
{
    url = str_from(url, str_find(url, STR("://")) + STR("://").len);
    const Str authority = str_slice(url, 0, strcspn(url.ptr, "/?"));
    ENSURE(!has_stranded_password(authority, str_from(url, authority.len)), ERR_INVALID,
           MALFORMED ": percent-encode any '/', '?' and '@' in its password and its database's name");
    const size_t at = str_find_last_byte(authority, '@');
    if (at != STR_NOT_FOUND) {
        GUARD(read_user(str_slice(url, 0, at), settings));
        url = str_from(url, at + 1);
    }
    Str hosts;
    Str path;
    Str query;
    (void)str_cut(before_fragment(url), '?', &url, &query);
    (void)str_cut(url, '/', &hosts, &path);
    GUARD(read_hosts(arena, hosts, settings));
    while (str_starts(path, STR("/")))
        path = str_from(path, 1);
    if (path.len > 0)
        GUARD(put_decoded(settings, "dbname", path));
    return read_query(arena, query, settings);
}

/* What else stands in a port's place is probably a piece of a password. */
static bool has_numeric_ports(Arena *arena, const Json *settings)
{
    const Str ports = str_copy(arena, json_get_str(settings, "port"));
    return strspn(ports.ptr, "0123456789, ") == ports.len;
}

Result postgres_url_parse(Arena *arena, Str text, Json **out)
{
    ENSURE(!str_has_byte(text, '\0'), ERR_INVALID, MALFORMED ": it holds a NUL");
    *out = json_new_object(arena);
    ENSURE_ALLOCATED(*out);
    GUARD(postgres_is_url(text) ? read_url(arena, str_copy(arena, str_trim(text)), *out)
                                : read_pairs(arena, text, *out));
    ENSURE(has_numeric_ports(arena, *out), ERR_INVALID, MALFORMED ": a port is no number");
    return arena_check(arena);
}
