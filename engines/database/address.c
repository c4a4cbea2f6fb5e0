#include "engines/database/address.h"

#include <ctype.h>
#include <openssl/x509.h>

#include "base/encoding.h"
#include "base/reader.h"
#include "storage/postgres/connection.h"
#include "storage/postgres/url.h"

#define USERNAME STR("{{username}}")
#define PASSWORD STR("{{password}}")
#define HIDDEN "xxxxx"
#define MAX_HOSTS 4
#define NO_FILE "/dev/null/none" /* an empty name would mean the one in the server's home folder */

#define ALLOWED_OPTIONS                                                                                           \
    STR("host,hostaddr,port,dbname,user,password,sslmode,sslsni,ssl_min_protocol_version,"                        \
        "ssl_max_protocol_version,channel_binding,target_session_attrs,application_name,options,connect_timeout," \
        "tcp_user_timeout,keepalives,keepalives_idle,keepalives_interval,keepalives_count")

/* In place of libpq's defaults. No Kerberos service has the name below, so none of the server's tickets is sent. */
static const char *const DEFAULTS[][2] = {
    {"passfile", NO_FILE},          {"sslcert", NO_FILE},      {"sslkey", NO_FILE},       {"sslcrl", NO_FILE},
    {"sslrootcert", NO_FILE},       {"gssencmode", "disable"}, {"krbsrvname", "refused"}, {"client_encoding", "UTF8"},
    {"application_name", "coffer"}, {"sslcertmode", "allow"},
};

static bool is_url(Str text)
{
    return str_starts(str_trim(text), STR("postgres://")) || str_starts(str_trim(text), STR("postgresql://"));
}

/* The caller frees `out`. */
static RESULT parse(Arena *arena, Str url, PQconninfoOption **out)
{
    ENSURE(url.len > 0, ERR_INVALID, "connection_url cannot be empty");
    ENSURE(!str_has_byte(url, '\0'), ERR_INVALID, "the connection URL is malformed");
    GUARD(postgres_url_for_libpq(arena, url, &url));
    *out = PQconninfoParse(url.ptr, NULL);
    ENSURE_ALLOCATED(*out);
    return OK;
}

static Str option_value(const PQconninfoOption *option, const char *name)
{
    while (option->keyword != NULL && strcmp(option->keyword, name) != 0)
        option++;
    return str_of(option->val);
}

static RESULT check_options(Arena *arena, const PQconninfoOption *options)
{
    const StrList allowed = strlist_split(arena, ALLOWED_OPTIONS, ',');
    for (const PQconninfoOption *option = options; option->keyword != NULL; option++)
        ENSURE(option->val == NULL || strlist_has(allowed, str_of(option->keyword)), ERR_INVALID,
               "connection_url may not set %s", option->keyword);
    size_t count = 0;
    Str hosts = str_concat(arena, option_value(options, "host"), STR(","));
    for (Str host; str_next(&hosts, ',', &host); count++)
        ENSURE(host.len > 0 && !str_has_byte(host, '/') && host.ptr[0] != '@', ERR_INVALID,
               "connection_url must name a host, not a local socket");
    ENSURE(count <= MAX_HOSTS, ERR_INVALID, "connection_url may name at most %d hosts", MAX_HOSTS);
    return OK;
}

static void add_option(Buf *out, const char *name, Str value)
{
    buf_format(out, "%s='", name);
    for (size_t i = 0; i < value.len; i++) {
        if (value.ptr[i] == '\'' || value.ptr[i] == '\\')
            buf_add_byte(out, '\\');
        buf_add_byte(out, value.ptr[i]);
    }
    buf_add(out, STR("' "));
}

/* The URL is parsed first and filled in afterwards, so no value can add an option. */
static RESULT fill(Arena *arena, const Json *config, Str text, Str placeholder, Str value, Str *out)
{
    const size_t at = str_find(text, placeholder);
    *out = text;
    if (at == STR_NOT_FOUND)
        return OK;
    if (json_get_bool(config, "disable_escaping") && is_url(json_get_str(config, "connection_url")))
        ENSURE(url_decode(arena, value, false, &value), ERR_INVALID,
               "with disable_escaping, username and password must be escaped for a URL already");
    ENSURE(!str_has_byte(value, '\0'), ERR_INVALID, "username and password cannot hold a NUL");
    *out = str_concat(arena, str_concat(arena, str_slice(text, 0, at), value), str_from(text, at + placeholder.len));
    return OK;
}

static Str default_of(const PQconninfoOption *option)
{
    for (size_t i = 0; i < COUNT_OF(DEFAULTS); i++) {
        if (strcmp(option->keyword, DEFAULTS[i][0]) == 0)
            return str_of(DEFAULTS[i][1]);
    }
    return str_of(option->compiled);
}

Result address_for_libpq(Arena *arena, const Json *config, Str password, Duration timeout, Str *out)
{
    SCOPED(PQconninfoFree) PQconninfoOption *options = NULL;
    GUARD(parse(arena, json_get_str(config, "connection_url"), &options));
    GUARD(check_options(arena, options));
    Str user;
    GUARD(fill(arena, config, option_value(options, "user"), USERNAME, json_get_str(config, "username"), &user));
    GUARD(fill(arena, config, option_value(options, "password"), PASSWORD, password, &password));
    ENSURE(user.len > 0, ERR_INVALID, "connection_url must name a user");

    /* An option that is given, even empty, is not looked for in the environment. Of two, the later counts. */
    Buf text = buf_new(arena);
    for (const PQconninfoOption *option = options; option->keyword != NULL; option++) {
        if (option->val != NULL || (option->envvar != NULL && strcmp(option->keyword, "service") != 0))
            add_option(&text, option->keyword, option->val != NULL ? str_of(option->val) : default_of(option));
    }
    add_option(&text, "user", user);
    add_option(&text, "password", password);
    if (str_starts(option_value(options, "sslmode"), STR("verify-")))
        add_option(&text, "sslrootcert", str_of(X509_get_default_cert_file()));
    int64_t seconds = 0;
    if (!str_to_int(option_value(options, "connect_timeout"), &seconds) || seconds < 1 || seconds > timeout / SECOND)
        add_option(&text, "connect_timeout", str_format(arena, "%lld", (long long)(timeout / SECOND)));
    *out = buf_str(&text);
    return arena_check(arena);
}

bool address_is_templated(Arena *arena, const Json *config)
{
    SCOPED(PQconninfoFree) PQconninfoOption *options = NULL;
    if (failed(parse(arena, json_get_str(config, "connection_url"), &options)))
        return false;
    const Str user = option_value(options, "user");
    return (str_starts(user, USERNAME) || str_eq(user, json_get_str(config, "username"))) &&
           str_eq(option_value(options, "password"), PASSWORD);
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
Str address_redacted(Arena *arena, Str url)
{
    if (is_url(url))
        url = hide_user_password(arena, url);
    Str rest = url;
    for (size_t at; (at = str_find(rest, STR("password"))) != STR_NOT_FOUND;) {
        rest = str_from(rest, at + STR("password").len);
        Str value = str_trim(rest);
        if (read_if(&value, '=') && !is_placeholder_alone(value, is_url(url)))
            return str_concat(arena, str_slice(url, 0, url.len - rest.len), STR("=" HIDDEN));
    }
    return url;
}
