#include "engines/database/connection_url.h"

#include <ctype.h>

#include "base/encoding.h"
#include "base/reader.h"
#include "storage/postgres/client/connection_string.h"
#include "storage/postgres/client/conninfo.h"

#define USERNAME STR("{{username}}")
#define PASSWORD STR("{{password}}")
#define HIDDEN "xxxxx"
#define MAX_HOSTS 4

/* The libpq settings that a URL may have: those that use none of the server's own files or credentials. */
#define ALLOWED_SETTINGS                                                                                        \
    STR("host,hostaddr,port,dbname,user,password,sslmode,sslsni,sslnegotiation,sslpassword,"                    \
        "ssl_min_protocol_version,ssl_max_protocol_version,min_protocol_version,max_protocol_version,"          \
        "channel_binding,require_auth,krbsrvname,krbspn,target_session_attrs,application_name,client_encoding," \
        "options,connect_timeout,tcp_user_timeout,keepalives,keepalives_idle,keepalives_interval,keepalives_count")

static RESULT parse(Arena *arena, const Json *config, Json **out)
{
    const Str url = json_get_str(config, "connection_url");
    ENSURE(url.len > 0, ERR_INVALID, "connection_url cannot be empty");
    return postgres_url_parse(arena, url, out);
}

static RESULT check_settings(Arena *arena, const Json *settings)
{
    const StrList allowed = strlist_split(arena, ALLOWED_SETTINGS, ',');
    JSON_EACH_MEMBER (setting, settings) {
        const Str value = json_as_str(setting->value);
        ENSURE(value.len == 0 || strlist_has(allowed, setting->key) || !conninfo_is_for_libpq(setting->key) ||
                   (str_is(setting->key, "sslrootcert") && str_is(value, "system")),
               ERR_INVALID, "connection_url may not set %.*s", STR_ARG(setting->key));
    }
    size_t count = 0;
    Str hosts = str_concat(arena, json_get_str(settings, "host"), STR(","));
    for (Str host; str_next(&hosts, ',', &host); count++)
        ENSURE(host.len > 0 && !str_has_byte(host, '/') && host.ptr[0] != '@', ERR_INVALID,
               "connection_url must name a host, not a local socket");
    ENSURE(count <= MAX_HOSTS, ERR_INVALID, "connection_url may name at most %d hosts", MAX_HOSTS);
    ENSURE(json_get_str(settings, "user").len > 0, ERR_INVALID, "connection_url must name a user");
    return OK;
}

/* The URL is parsed first and filled in afterwards, so no value can add a setting. */
static RESULT fill(const Json *config, Json *settings, const char *name, Str placeholder, Str value)
{
    Arena *arena = settings->arena;
    const Str text = json_get_str(settings, name);
    const size_t at = str_find(text, placeholder);
    if (at == STR_NOT_FOUND)
        return OK;
    if (json_get_bool(config, "disable_escaping") && postgres_is_url(json_get_str(config, "connection_url")))
        ENSURE(url_decode(arena, value, false, &value), ERR_INVALID,
               "with disable_escaping, username and password must be escaped for a URL already");
    ENSURE(!str_has_byte(value, '\0'), ERR_INVALID, "username and password cannot hold a NUL");
    const Str start = str_concat(arena, str_slice(text, 0, at), value);
    json_set_str(settings, name, str_concat(arena, start, str_from(text, at + placeholder.len)));
    return OK;
}

static RESULT read_settings(Arena *arena, const Json *config, Str password, Json **out)
{
    static const char *const WITH_USERNAME[] = {"user", "dbname", "application_name", "search_path", "role"};
    GUARD(parse(arena, config, out));
    for (size_t i = 0; i < COUNT_OF(WITH_USERNAME); i++)
        GUARD(fill(config, *out, WITH_USERNAME[i], USERNAME, json_get_str(config, "username")));
    GUARD(fill(config, *out, "password", PASSWORD, password));
    return check_settings(arena, *out);
}

Result connection_url_check(Arena *arena, const Json *config)
{
    Json *settings = NULL;
    return read_settings(arena, config, json_get_str(config, "password"), &settings);
}

Result connection_url_for_libpq(Arena *arena, const Json *config, Str password, Duration timeout, Str *out)
{
    Json *settings = NULL;
    GUARD(read_settings(arena, config, password, &settings));
    json_set_str(settings, "sslcrl", STR(CONNINFO_NO_FILE));
    /* No Kerberos service has this name, so none of the server's tickets is sent. */
    json_set_str(settings, "krbsrvname", STR("refused"));
    json_set_str(settings, "gssencmode", STR("disable"));
    if (json_get_str(settings, "client_encoding").len == 0)
        json_set_str(settings, "client_encoding", STR("UTF8"));
    int64_t seconds = 0;
    if (!str_to_int(json_get_str(settings, "connect_timeout"), &seconds) || seconds < 1 || seconds > timeout / SECOND)
        json_set_str(settings, "connect_timeout", str_format(arena, "%lld", (long long)(timeout / SECOND)));
    return conninfo_write(arena, settings, out);
}

bool connection_url_is_templated(Arena *arena, const Json *config)
{
    Json *settings = NULL;
    if (failed(parse(arena, config, &settings)))
        return false;
    const Str user = json_get_str(settings, "user");
    return (str_starts(user, USERNAME) || str_eq(user, json_get_str(config, "username"))) &&
           str_eq(json_get_str(settings, "password"), PASSWORD);
}

bool connection_url_implies_utc(Arena *arena, const Json *config)
{
    Json *settings = NULL;
    if (!postgres_is_url(json_get_str(config, "connection_url")) || failed(parse(arena, config, &settings)))
        return false;
    JSON_EACH_MEMBER (setting, settings) {
        if (str_eq_fold(setting->key, STR("timezone")))
            return false;
    }
    return true;
}

static Str hide_user_password(Arena *arena, Str url)
{
    const size_t start = str_find(url, STR("://")) + STR("://").len;
    const Str authority = str_slice(str_from(url, start), 0, str_find_byte(str_from(url, start), '/'));
    const size_t end = str_find_last_byte(authority, '@');
    Str user;
    Str password;
    if (end == STR_NOT_FOUND || !str_cut(str_slice(authority, 0, end), ':', &user, &password) ||
        str_eq(password, PASSWORD))
        return url;
    return str_format(arena, "%.*s:" HIDDEN "%.*s", STR_ARG(str_slice(url, 0, start + user.len)),
                      STR_ARG(str_from(url, start + end)));
}

/* `text` starts at an option's value, and goes on to the end of the URL. */
static bool is_placeholder_alone(Str text, bool in_url)
{
    if (in_url)
        return read_prefix(&text, PASSWORD) && (text.len == 0 || text.ptr[0] == '&');
    text = str_trim(text);
    const bool is_quoted = read_if(&text, '\'');
    if (!read_prefix(&text, PASSWORD))
        return false;
    return is_quoted ? read_if(&text, '\'') : text.len == 0 || isspace((unsigned char)text.ptr[0]);
}

/* Where an option's value ends depends on its quoting, so all that follows the password is left out too. */
static Str hide_passwords(Arena *arena, Str url)
{
    if (postgres_is_url(url))
        url = hide_user_password(arena, url);
    Str rest = url;
    for (size_t at; (at = str_find(rest, STR("password"))) != STR_NOT_FOUND;) {
        rest = str_from(rest, at + STR("password").len);
        Str value = str_trim(rest);
        if (read_if(&value, '=') && !is_placeholder_alone(value, postgres_is_url(url)))
            return str_concat(arena, str_slice(url, 0, url.len - rest.len), STR("=" HIDDEN));
    }
    return url;
}

/* A parameter's name may be percent-encoded. */
static Str hide_encoded_password(Arena *arena, Str url)
{
    Str start;
    Str query;
    if (!postgres_is_url(url) || !str_cut(url, '?', &start, &query))
        return url;
    for (Str parameter; str_next(&query, '&', &parameter);) {
        const Str name = str_slice(parameter, 0, str_find_byte(parameter, '='));
        Str plain;
        if (str_has_byte(name, '%') && url_decode(arena, name, true, &plain) && str_ends(plain, STR("password")))
            return str_format(arena, "%.*s%.*s=" HIDDEN, (int)(name.ptr - url.ptr), url.ptr, STR_ARG(plain));
    }
    return url;
}

Str connection_url_redacted(Arena *arena, Str url)
{
    return hide_passwords(arena, hide_encoded_password(arena, url));
}
