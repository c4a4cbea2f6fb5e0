#include "storage/postgres/client/conninfo.h"

#include <ctype.h>
#include <stdlib.h>

#include "base/net/trust_store.h"
#include "storage/postgres/client/connection.h"

/* What pgx takes, and a libpq may not know. Without it a connection is as safe, but for `require_auth`. */
static const char *const DRIVER_SETTINGS[] = {
    "default_query_exec_mode",
    "description_cache_capacity",
    "krbspn",
    "max_protocol_version",
    "min_protocol_version",
    "min_read_buffer_size",
    "require_auth",
    "prefer_simple_protocol",
    "servicefile",
    "statement_cache_capacity",
    "sslnegotiation",
    "statement_cache_mode",
};

/* The variables of pgx that a libpq may not know. */
static const char *const DRIVER_VARIABLES[][2] = {
    {"PGSERVICEFILE", "servicefile"},
    {"PGSSLPASSWORD", "sslpassword"},
    {"PGSSLNEGOTIATION", "sslnegotiation"},
    {"PGREQUIREAUTH", "require_auth"},
    {"PGMINPROTOCOLVERSION", "min_protocol_version"},
    {"PGMAXPROTOCOLVERSION", "max_protocol_version"},
};

/* Where libpq has no default that it tells of, and an empty value is refused or is not neutral. */
static const char *const DEFAULTS[][2] = {
    {"sslcertmode", "allow"},
    {"require_auth", "password,md5,scram-sha-256,gss,sspi,none"},
    {"min_protocol_version", "3.0"},
    {"max_protocol_version", "3.0"},
};

static const char *const FILE_SETTINGS[] = {"passfile", "sslcert", "sslkey", "sslrootcert"};

static char *service_variable;

void conninfo_hide_service_variable(void)
{
    const char *value = getenv("PGSERVICE");
    if (value != NULL && (service_variable = strdup(value)) != NULL)
        (void)unsetenv("PGSERVICE");
}

static void put_if_set(Json *settings, const char *name, const char *value)
{
    if (value != NULL && value[0] != '\0')
        json_set_key(settings, str_copy(settings->arena, str_of(name)), json_new_str(settings->arena, str_of(value)));
}

Result conninfo_read_variables(Arena *arena, Json **out)
{
    SCOPED(PQconninfoFree) PQconninfoOption *known = PQconninfoParse("", NULL);
    *out = json_new_object(arena);
    ENSURE_ALLOCATED(known);
    ENSURE_ALLOCATED(*out);
    if (str_starts(str_of(getenv("PGREQUIRESSL")), STR("1")))
        put_if_set(*out, "sslmode", "require");
    for (const PQconninfoOption *option = known; option->keyword != NULL; option++)
        put_if_set(*out, option->keyword, option->envvar != NULL ? getenv(option->envvar) : NULL);
    for (size_t i = 0; i < COUNT_OF(DRIVER_VARIABLES); i++)
        put_if_set(*out, DRIVER_VARIABLES[i][1], getenv(DRIVER_VARIABLES[i][0]));
    put_if_set(*out, "service", service_variable);
    return arena_check(arena);
}

static bool libpq_knows(const PQconninfoOption *option, Str name)
{
    while (option->keyword != NULL && !str_is(name, option->keyword))
        option++;
    return option->keyword != NULL;
}

static bool is_for_client(const PQconninfoOption *known, Str name)
{
    for (size_t i = 0; i < COUNT_OF(DRIVER_SETTINGS); i++) {
        if (str_is(name, DRIVER_SETTINGS[i]))
            return true;
    }
    return str_starts(name, STR("pool_")) || libpq_knows(known, name);
}

bool conninfo_is_for_libpq(Str name)
{
    SCOPED(PQconninfoFree) PQconninfoOption *known = PQconninfoParse("", NULL);
    return known == NULL || libpq_knows(known, name) || str_is(name, "servicefile");
}

void conninfo_settle_tls(Json *settings)
{
    const Str authorities = json_get_str(settings, "sslrootcert");
    const bool is_direct = str_is(json_get_str(settings, "sslnegotiation"), "direct");
    Str mode = json_get_str(settings, "sslmode");
    if (mode.len == 0 || str_is(mode, "prefer"))
        mode = is_direct ? STR("require") : STR("prefer");
    if (str_is(authorities, "system"))
        mode = STR("verify-full");
    if (str_is(mode, "require") && authorities.len > 0)
        mode = STR("verify-ca");
    json_set_str(settings, "sslmode", mode);

    /* Given authorities, libpq would verify under `prefer` too, and go on without TLS where that fails. */
    const bool verifies = str_starts(mode, STR("verify-"));
    if (!verifies || authorities.len == 0 || str_is(authorities, "system"))
        json_remove(settings, STR("sslrootcert"));
    if (!is_direct || !(verifies || str_is(mode, "require")))
        json_remove(settings, STR("sslnegotiation"));
}

/* libpq wants one port, or one for each host. pgx gives the first to the hosts that have none. */
static void match_ports_to_hosts(Arena *arena, Json *settings)
{
    Str hosts = json_get_str(settings, "host");
    Str rest = json_get_str(settings, "port");
    const Str first = str_slice(rest, 0, str_find_byte(rest, ','));
    if (first.len == rest.len || hosts.len == 0)
        return;
    StrList ports = {0};
    rest = str_concat(arena, rest, STR(","));
    hosts = str_concat(arena, hosts, STR(","));
    for (Str host, port; str_next(&hosts, ',', &host);)
        strlist_add(arena, &ports, str_next(&rest, ',', &port) ? port : first);
    json_set_str(settings, "port", strlist_join(arena, ports, STR(",")));
}

/* libpq can send the session's settings only as the server's command line. Of two there, the later counts. */
static void move_session_settings_to_options(Arena *arena, const PQconninfoOption *known, Json *settings)
{
    Buf options = buf_new(arena);
    buf_add(&options, json_get_str(settings, "options"));
    JSON_EACH_MEMBER (setting, settings) {
        if (is_for_client(known, setting->key))
            continue;
        const Str value = json_as_str(setting->value);
        buf_format(&options, " -c %.*s=", STR_ARG(setting->key));
        for (size_t i = 0; i < value.len; i++) {
            if (isspace((unsigned char)value.ptr[i]) || value.ptr[i] == '\\')
                buf_add_byte(&options, '\\');
            buf_add_byte(&options, value.ptr[i]);
        }
    }
    json_set_str(settings, "options", buf_str(&options));
}

static RESULT name_files(Json *settings)
{
    if (str_starts(json_get_str(settings, "sslmode"), STR("verify-")) && json_get(settings, "sslrootcert") == NULL) {
        const char *path = NULL;
        GUARD(trust_system_file(&path));
        json_set_str(settings, "sslrootcert", str_of(path));
    }
    for (size_t i = 0; i < COUNT_OF(FILE_SETTINGS); i++) {
        if (json_get_str(settings, FILE_SETTINGS[i]).len == 0)
            json_set_str(settings, FILE_SETTINGS[i], STR(CONNINFO_NO_FILE));
    }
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

void conninfo_add(Buf *out, const char *name, Str value)
{
    buf_format(out, "%s='", name);
    for (size_t i = 0; i < value.len; i++) {
        if (value.ptr[i] == '\'' || value.ptr[i] == '\\')
            buf_add_byte(out, '\\');
        buf_add_byte(out, value.ptr[i]);
    }
    buf_add(out, STR("' "));
}

Result conninfo_write(Arena *arena, Json *settings, Str *out)
{
    SCOPED(PQconninfoFree) PQconninfoOption *known = PQconninfoParse("", NULL);
    ENSURE_ALLOCATED(known);
    ENSURE(json_get_str(settings, "require_auth").len == 0 || libpq_knows(known, STR("require_auth")), ERR_INVALID,
           "require_auth needs libpq 16 or later: upgrade libpq, or use channel_binding=require in its place");
    if (json_get_str(settings, "min_protocol_version").len > 0 &&
        json_get_str(settings, "max_protocol_version").len == 0)
        json_set(settings, "max_protocol_version", json_get(settings, "min_protocol_version"));
    conninfo_settle_tls(settings);
    GUARD(name_files(settings));
    match_ports_to_hosts(arena, settings);
    move_session_settings_to_options(arena, known, settings);

    /* An option that is given is not looked for in the environment. Others are left out, since each libpq has new ones
     * and refuses an empty value for some. */
    Buf text = buf_new(arena);
    for (const PQconninfoOption *option = known; option->keyword != NULL; option++) {
        const Str value = json_get_str(settings, option->keyword);
        if (str_starts(str_of(option->keyword), STR("service")))
            continue;
        if (value.len > 0)
            conninfo_add(&text, option->keyword, value);
        else if (option->envvar != NULL && getenv(option->envvar) != NULL)
            conninfo_add(&text, option->keyword, default_of(option));
    }
    *out = buf_str(&text);
    return arena_check(arena);
}
