#include "engines/database/statements.h"

#include <ctype.h>

#include "base/encoding.h"
#include "base/template/template.h"
#include "engines/database/internal.h"

#define DEFAULT_USERNAME                                                                                        \
    STR("{{ printf \"v-%s-%s-%s-%s\" (truncate 8 .DisplayName) (truncate 8 .RoleName) (random 20) unix_time | " \
        "truncate 63 }}")
#define PASSWORD_LENGTH 20
#define MAX_LIST_BYTES ((size_t)16 << 20)
/* Keeps the database from refusing a login before the lease has ended. */
#define EXPIRY_MARGIN (5 * SECOND)
#define NO_SUCH_USER STR("(SQLSTATE 42704)")
#define NO_SUCH_DATABASE STR("(SQLSTATE 3D000)")
#define SAFE_CHARACTERS "letters, digits and _-.@+"

/* Privileges keep a user from being dropped. This gives no script at all if there is no such user. */
static const char WRITE_REVOCATIONS[] =
    "SELECT concat('SELECT;', (SELECT string_agg(format('REVOKE ALL ON %s %s FROM %I CASCADE;', kind.word, "
    "(pg_identify_object(d.classid, d.objid, 0)).identity, r.rolname), '') FROM pg_shdepend d JOIN (VALUES "
    "('pg_class'::regclass, 'TABLE'), ('pg_namespace', 'SCHEMA'), ('pg_proc', 'ROUTINE'), ('pg_type', 'TYPE'), "
    "('pg_database', 'DATABASE')) kind(class, word) ON kind.class = d.classid "
    "WHERE d.refclassid = 'pg_authid'::regclass AND d.refobjid = r.oid AND d.deptype = 'a' "
    "AND d.dbid IN (0, (SELECT oid FROM pg_database WHERE datname = current_database())))) "
    "FROM pg_roles r WHERE r.rolname::text = $1::text";

static const char WRITE_MEMBERSHIP_REVOCATIONS[] =
    "SELECT string_agg(format('REVOKE %s FROM %s;', roleid::regrole, member::regrole), '') FROM pg_auth_members "
    "WHERE member = (SELECT oid FROM pg_roles WHERE rolname::text = $1::text)";

/* Names and passwords */

static bool is_safe_byte(char byte)
{
    return isalnum((unsigned char)byte) || (unsigned char)byte >= 0x80 || str_has_byte(STR("_-.@+"), byte);
}

static bool is_safe_name(Str name)
{
    for (size_t i = 0; i < name.len; i++) {
        if (!is_safe_byte(name.ptr[i]))
            return false;
    }
    return true;
}

static Str sanitise(Arena *arena, Str text)
{
    Buf safe = buf_new(arena);
    for (size_t i = 0; i < text.len; i++)
        buf_add(&safe, is_safe_byte(text.ptr[i]) && isascii(text.ptr[i]) ? str_slice(text, i, i + 1) : STR("_"));
    return buf_str(&safe);
}

Result username_generate(Arena *arena, const Json *config, Str display_name, Str role, Str *out)
{
    const Str text = json_get_str(config, "username_template");
    const Template *template = NULL;
    Json *data = json_new_object(arena);
    json_set_str(data, "DisplayName", sanitise(arena, display_name));
    json_set_str(data, "RoleName", role);
    GUARD(error_context(template_parse(arena, text.len > 0 ? text : DEFAULT_USERNAME, &template), "username_template"));
    GUARD(error_context(template_fill(arena, template, data, out), "username_template"));
    ENSURE(out->len > 0 && out->len <= MAX_USERNAME, ERR_INVALID, "username_template must give 1 to %d bytes",
           MAX_USERNAME);
    return OK;
}

Result username_check_template(Arena *arena, const Json *config)
{
    Str name;
    GUARD(username_generate(arena, config, STR("a"), STR("a"), &name));
    ENSURE(is_safe_name(name), ERR_INVALID, "username_template may give only " SAFE_CHARACTERS);
    ENSURE(!str_starts(name, STR("pg_")) && !str_is(name, "public") && !str_is(name, "none"), ERR_INVALID,
           "username_template gives a name that PostgreSQL reserves");
    return OK;
}

/* The password has every class of character, in case the database checks for that. */
Result password_generate(Arena *arena, Str *out)
{
    Str random;
    do {
        GUARD(random_base62(arena, PASSWORD_LENGTH - 1, &random));
        *out = str_format(arena, "%.*s-%.*s", STR_ARG(str_slice(random, 0, PASSWORD_LENGTH / 2)),
                          STR_ARG(str_from(random, PASSWORD_LENGTH / 2)));
        GUARD(arena_check(arena));
    } while (strpbrk(out->ptr, "0123456789") == NULL || strpbrk(out->ptr, "abcdefghijklmnopqrstuvwxyz") == NULL ||
             strpbrk(out->ptr, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") == NULL);
    return OK;
}

/* Statements */

/* Each item is SQL or a JSON list of it, and either may be in base64. */
static Str join_statements(Arena *arena, const Json *statements)
{
    StrList all = {0};
    JSON_EACH_ITEM (item, statements) {
        Str text = str_trim(json_as_str(item));
        Str decoded;
        const Json *list = NULL;
        if (base64_decode(arena, text, BASE64_STANDARD, &decoded) && str_is_utf8(decoded))
            text = decoded;
        if (str_starts(text, STR("[")) &&
            !failed(json_parse(arena, text, &(JsonLimits){.max_memory = MAX_LIST_BYTES}, &list)))
            strlist_add_all(arena, &all, json_as_strings(arena, list));
        else if (text.len > 0)
            strlist_add(arena, &all, text);
    }
    return strlist_join(arena, all, STR("\n;\n"));
}

static RESULT check_name(Str name, bool is_in_quotes)
{
    ENSURE(is_safe_name(name), ERR_INVALID, "a username that goes into statements may hold only " SAFE_CHARACTERS);
    ENSURE(is_in_quotes || str_find(name, STR("--")) == STR_NOT_FOUND, ERR_INVALID,
           "a username with two hyphens in a row must stand in quotes");
    return OK;
}

static RESULT format_password(Session *session, Account account, Str *out)
{
    *out = account.password;
    if (account.password.len == 0 || !str_is(json_get_str(session->config, "password_authentication"), "scram-sha-256"))
        return OK;
    char *verifier = PQencryptPasswordConn(session->connection.link, str_copy(session->arena, account.password).ptr, "",
                                           "scram-sha-256");
    ENSURE(verifier != NULL, ERR_INTERNAL, "cannot hash the password");
    *out = str_copy(session->arena, str_of(verifier));
    PQfreemem(verifier);
    return OK;
}

static Str format_expiry(Arena *arena, Time expires)
{
    const Time time = time_add(expires, EXPIRY_MARGIN);
    const Str text = time_format(arena, time - time % SECOND); /* 2006-01-02T15:04:05Z */
    return str_format(arena, "%.10s %.*s+0000", text.ptr, STR_ARG(str_slice(text, 11, 19)));
}

static bool take_placeholder(Str *rest, const char *placeholder)
{
    const size_t before = rest->len;
    *rest = str_without_prefix(*rest, str_of(placeholder));
    return rest->len < before;
}

/* The quote that is open on the line, or 0. */
static char quote_after(char quote, char byte)
{
    if (byte == quote || byte == '\n')
        return 0;
    if (quote == 0 && (byte == '"' || byte == '\''))
        return byte;
    return quote;
}

/* In one pass, so that no value is taken for a placeholder. */
static RESULT fill(Session *session, Str rest, Account account, Str *out)
{
    Buf script = buf_new(session->arena);
    GUARD(format_password(session, account, &session->secret));
    for (char quote = 0; rest.len > 0;) {
        if (take_placeholder(&rest, "{{name}}") || take_placeholder(&rest, "{{username}}")) {
            GUARD(check_name(account.username, quote != 0));
            buf_add(&script, account.username);
        } else if (take_placeholder(&rest, "{{identifier}}")) {
            buf_add(&script, sql_identifier(session->arena, account.username));
        } else if (take_placeholder(&rest, "{{password}}")) {
            buf_add(&script, session->secret);
        } else if (take_placeholder(&rest, "{{expiration}}")) {
            buf_add(&script, format_expiry(session->arena, account.expires));
        } else {
            quote = quote_after(quote, rest.ptr[0]);
            buf_add_byte(&script, rest.ptr[0]);
            rest = str_from(rest, 1);
        }
    }
    *out = buf_str(&script);
    return OK;
}

Result statements_run(Session *session, const Json *statements, const char *fallback, Account account)
{
    Str script = join_statements(session->arena, statements);
    ENSURE(script.len > 0 || fallback != NULL, ERR_INVALID, "empty creation statements");
    GUARD(fill(session, script.len > 0 ? script : str_of(fallback), account, &script));
    return session_execute(session, script);
}

/*
 * The objects that a user owns are never dropped with it, and any user can come to own one. Such a user cannot be
 * dropped, so it loses its login, its privileges and its memberships instead.
 */
static RESULT drop_by_default(Session *session, Str revocations, Str username)
{
    Arena *arena = session->arena;
    const Str user = sql_identifier(arena, username);
    const Result dropped = session_execute(
        session, str_format(arena, "%.*sDROP ROLE IF EXISTS %.*s", STR_ARG(revocations), STR_ARG(user)));
    if (dropped.kind != ERR_INVALID)
        return dropped;
    const Str message = str_copy(arena, str_of(error_message()));
    (void)failed(session_execute(session, str_format(arena, "ALTER ROLE %.*s NOLOGIN", STR_ARG(user))));
    (void)failed(session_execute(session, revocations));
    Str memberships;
    if (!failed(session_query_value(session, WRITE_MEMBERSHIP_REVOCATIONS, username, &memberships)) &&
        memberships.len > 0)
        (void)failed(session_execute(session, memberships));
    return FAIL(dropped.kind, "%s", message.ptr);
}

Result statements_drop_user(Session *session, const Json *statements, Str username)
{
    Str revocations;
    GUARD(session_query_value(session, WRITE_REVOCATIONS, username, &revocations));
    const bool exists = revocations.len > 0;
    if (join_statements(session->arena, statements).len == 0)
        return exists ? drop_by_default(session, revocations, username) : OK;
    /* Custom statements run even if there is no such user, since what they undo need not be a PostgreSQL user. */
    const Result result = statements_run(session, statements, NULL, (Account){.username = username});
    const Str message = str_of(error_message());
    return !exists && (str_ends(message, NO_SUCH_USER) || str_ends(message, NO_SUCH_DATABASE)) ? OK : result;
}
