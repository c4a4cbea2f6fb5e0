#include "storage/postgres/client/operator_settings.h"

#include <pwd.h>
#include <stdlib.h>
#include <unistd.h>

#include "storage/postgres/client/client_files.h"
#include "storage/postgres/client/connection_string.h"
#include "storage/postgres/client/conninfo.h"

#define ACCOUNT_SIZE 16384
#define SYSTEM_SETTINGS_FOLDER "/etc/postgresql-common"

typedef struct {
    Str name;
    Str home;
} Account;

/* A container's user may have no entry. */
static Account own_account(Arena *arena)
{
    struct passwd entry;
    struct passwd *found = NULL;
    char *text = arena_alloc_raw(arena, ACCOUNT_SIZE);
    if (text == NULL || getpwuid_r(geteuid(), &entry, text, ACCOUNT_SIZE, &found) != 0 || found == NULL)
        return (Account){str_of(getenv("USER")), STR_EMPTY};
    return (Account){str_of(entry.pw_name), str_of(entry.pw_dir)};
}

/* The file's path, or empty. pgx looks in the account's home folder, and libpq in $HOME. */
static Str find_at_home(Arena *arena, Account account, const char *name)
{
    const Str homes[] = {account.home, str_of(getenv("HOME"))};
    for (size_t i = 0; i < COUNT_OF(homes); i++) {
        const Str path = str_format(arena, "%.*s/%s", STR_ARG(homes[i]), name);
        if (homes[i].len > 0 && access(path.ptr, F_OK) == 0)
            return path;
    }
    return STR_EMPTY;
}

static void set_default(Json *settings, const char *name, Str value)
{
    if (json_get(settings, name) == NULL && value.len > 0)
        json_set_str(settings, name, value);
}

static void set_all(Json *settings, const Json *more)
{
    JSON_EACH_MEMBER (setting, more)
        json_set_key(settings, setting->key, setting->value);
}

static RESULT read_service(Arena *arena, Account account, const Json *settings, Json **out)
{
    const Str service = json_get_str(settings, "service");
    const Str folder = str_of(getenv("PGSYSCONFDIR"));
    const Str shared = str_format(arena, "%s/pg_service.conf", folder.len > 0 ? folder.ptr : SYSTEM_SETTINGS_FOLDER);
    Str own = json_get_str(settings, "servicefile");
    if (own.len == 0)
        own = find_at_home(arena, account, ".pg_service.conf");
    if (own.len > 0)
        GUARD(service_file_read(arena, own, service, out));
    if (*out == NULL && access(shared.ptr, F_OK) == 0)
        GUARD(service_file_read(arena, shared, service, out));
    ENSURE(*out != NULL, ERR_INVALID, "the service \"%.*s\" is not in %.*s", STR_ARG(service),
           STR_ARG(own.len > 0 ? own : STR("~/.pg_service.conf")));
    return OK;
}

/* The string wins over its service, and that over the variables. */
static RESULT gather(Arena *arena, Account account, Str url, Json **out)
{
    Json *given = NULL;
    Json *service = NULL;
    GUARD(postgres_url_parse(arena, url, &given));
    GUARD(conninfo_read_variables(arena, out));
    set_all(*out, given);
    if (json_get_str(*out, "service").len > 0)
        GUARD(read_service(arena, account, *out, &service));
    set_all(*out, service);
    set_all(*out, given);
    return OK;
}

static void add_defaults(Arena *arena, Account account, Json *settings)
{
    /* libpq's own default depends on how it was built. */
    if (json_get(settings, "hostaddr") == NULL)
        set_default(settings, "host",
                    str_of(access("/var/run/postgresql", F_OK) == 0 ? "/var/run/postgresql" : "/tmp"));
    set_default(settings, "user", account.name);
    set_default(settings, "passfile", find_at_home(arena, account, ".pgpass"));
    set_default(settings, "sslrootcert", find_at_home(arena, account, ".postgresql/root.crt"));
    const Str certificate = find_at_home(arena, account, ".postgresql/postgresql.crt");
    const Str key = find_at_home(arena, account, ".postgresql/postgresql.key");
    if (key.len > 0 || json_get_str(settings, "sslkey").len > 0)
        set_default(settings, "sslcert", certificate);
    if (json_get_str(settings, "sslcert").len > 0)
        set_default(settings, "sslkey", key);
}

static bool uses_only_local_sockets(const Json *settings)
{
    Str hosts = json_get_str(settings, "host");
    for (Str host; str_next(&hosts, ',', &host);) {
        if (!str_starts(host, STR("/")))
            return false;
    }
    return json_get_str(settings, "hostaddr").len == 0;
}

Result operator_url_for_libpq(Arena *arena, Str url, Str *out)
{
    const Account account = own_account(arena);
    Json *settings = NULL;
    GUARD(gather(arena, account, url, &settings));
    add_defaults(arena, account, settings);
    GUARD(password_file_copy(arena, settings));
    if (uses_only_local_sockets(settings)) {
        json_set_str(settings, "sslmode", STR("disable"));
        json_remove(settings, STR("sslrootcert"));
    }
    conninfo_settle_tls(settings);
    if (!str_is(json_get_str(settings, "sslmode"), "disable"))
        GUARD(tls_files_copy(arena, settings));
    return conninfo_write(arena, settings, out);
}

Result operator_url_check(Str url)
{
    SCOPED(arena_free) Arena *arena = arena_new(2 * ACCOUNT_SIZE);
    ENSURE_ALLOCATED(arena);
    Str unused;
    return operator_url_for_libpq(arena, url, &unused);
}
