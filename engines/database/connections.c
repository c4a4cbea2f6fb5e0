/* The routes `config`, `reset` and `rotate-root`: the connections to databases. */
#include "engines/database/connection_url.h"
#include "engines/database/internal.h"
#include "engines/database/password_rotation.h"
#include "engines/database/statements.h"

#define PLUGIN "postgresql-database-plugin"
#define MAX_TIMEOUT_SECONDS 60
#define MAX_URL 4096
#define NO_EFFECT "Has no effect: each piece of work has a connection of its own."

/* The fields from `connection_url` on are shown under `connection_details`. */
static const Field STORED_FIELDS[] = {
    {"plugin_name", FIELD_STRING, "Must be `" PLUGIN "`."},
    {"allowed_roles", FIELD_STRINGS, "The roles that may use the connection. `*` stands for any text."},
    {"root_rotation_statements", FIELD_STRING_LIST, "SQL that sets the password of the connection's own user."},
    {"connection_url", FIELD_STRING, "The database's URL, with `{{username}}` and `{{password}}`."},
    {"username", FIELD_STRING, "The user that manages the others."},
    {"password", FIELD_STRING, "Its password, which is never shown."},
    {"username_template", FIELD_STRING, "How leased users are named."},
    {"password_authentication", FIELD_STRING, "`scram-sha-256` hashes passwords before they are sent."},
    {"disable_escaping", FIELD_BOOL, "Says that username and password are escaped for a URL already."},
    {"timeout", FIELD_DURATION, "How long one piece of work may take. The default is 10 seconds."},
    {"max_open_connections", FIELD_INT, NO_EFFECT},
    {"max_idle_connections", FIELD_INT, NO_EFFECT},
    {"max_connection_lifetime", FIELD_ANY, NO_EFFECT},
    {0},
};
const Field *const DATABASE_DETAIL_FIELDS = &STORED_FIELDS[3];

static const Field OTHER_FIELDS[] = {
    {"name", FIELD_STRING, "The connection's name.", FIELD_NAME},
    {"verify_connection", FIELD_BOOL, "Logs in before the connection is stored. The default is true."},
    {"plugin_version", FIELD_STRING, "Must be empty: the plugin is built in."},
    {"password_policy", FIELD_STRING, "Must be empty: password policies are not supported."},
    {0},
};

Result database_check_connection(Arena *arena, const Json *config)
{
    const Str hashing = json_get_str(config, "password_authentication");
    ENSURE(str_is(json_get_str(config, "plugin_name"), PLUGIN), ERR_INVALID, "the only plugin is " PLUGIN);
    ENSURE(hashing.len == 0 || str_is(hashing, "password") || str_is(hashing, "scram-sha-256"), ERR_INVALID,
           "password_authentication must be password or scram-sha-256");
    ENSURE(json_get_int(config, "timeout") <= MAX_TIMEOUT_SECONDS, ERR_INVALID, "timeout may be at most %d seconds",
           MAX_TIMEOUT_SECONDS);
    ENSURE(json_get_str(config, "connection_url").len <= MAX_URL, ERR_INVALID,
           "connection_url may have at most %d bytes", MAX_URL);
    return connection_url_check(arena, config);
}

static RESULT check_config(const Request *request, const Json *config)
{
    ENSURE(field_str(request, "plugin_version").len == 0, ERR_INVALID, "the plugin is built in, and has no versions");
    ENSURE(field_str(request, "password_policy").len == 0, ERR_INVALID, "password policies are not supported");
    GUARD(database_check_connection(request->arena, config));
    return field_get(request, "username_template") != NULL ? username_check_template(request->arena, config) : OK;
}

static RESULT verify(const Request *request, const Json *config)
{
    SCOPED(session_close) Session *session = &(Session){0};
    const Result result = session_open_with_config(session, request->storage, field_str(request, "name"), config);
    ENSURE(!failed(result), ERR_INVALID, "error verifying connection: %s", error_message());
    return OK;
}

static RESULT write_connection(Request *request, Response *response)
{
    const Json *stored = NULL;
    GUARD(database_get(request->storage, CONNECTIONS, field_str(request, "name"), &stored));
    Json *config = json_copy_object(request->arena, stored);
    fields_store(request, STORED_FIELDS, config);
    if (!str_eq(json_get_str(config, "username"), json_get_str(stored, "username")))
        json_remove(config, STR("pending_password"));
    ENSURE(json_get_str(config, "plugin_name").len > 0, ERR_INVALID, "empty plugin name");
    GUARD(error_context(check_config(request, config), "error creating database object"));
    if (field_bool(request, "verify_connection", true))
        GUARD(error_context(verify(request, config), "error creating database object"));
    const Str url = json_get_str(config, "connection_url");
    if (!str_eq(connection_url_redacted(request->arena, url), url))
        response_warn(request, response,
                      "Password found in connection_url, use a templated url to enable root rotation and prevent read "
                      "access to password information.");
    return view_put(request->storage, &FLAT_JSON_RECORD, request->path, config);
}

static RESULT read_connection(Request *request, Response *response)
{
    Arena *arena = request->arena;
    const Json *config = NULL;
    GUARD(database_get(request->storage, CONNECTIONS, field_str(request, "name"), &config));
    if (config == NULL)
        return OK;
    Json *data = response_data(request, response);
    json_set_str(data, "plugin_name", json_get_str(config, "plugin_name"));
    json_set_str(data, "plugin_version", STR_EMPTY);
    json_set_str(data, "password_policy", STR_EMPTY);
    json_set_strings(data, "allowed_roles", json_get_strings(arena, config, "allowed_roles"));
    json_set_strings(data, "root_credentials_rotate_statements",
                     json_get_strings(arena, config, "root_rotation_statements"));
    Json *details = json_set_object(data, "connection_details");
    for (const Field *field = DATABASE_DETAIL_FIELDS; field->name != NULL; field++) {
        if (json_get(config, field->name) != NULL && strcmp(field->name, "password") != 0)
            json_set(details, field->name, json_get(config, field->name));
    }
    json_set_str(details, "connection_url", connection_url_redacted(arena, json_get_str(config, "connection_url")));
    return OK;
}

/* No connection is kept open, so a reset only checks that a new one works. */
static RESULT reset(Request *request, UNUSED Response *response)
{
    SCOPED(session_close) Session *session = &(Session){0};
    return session_open(session, request->storage, field_str(request, "name"), STR_EMPTY);
}

static RESULT choose_root(const Rotation *rotation, const Json *stored, const Json **out)
{
    const Session *session = rotation->context;
    ENSURE(json_same(stored, session->config), ERR_UNAVAILABLE, "the connection has just been changed: try again");
    ENSURE_WRAPPED(json_get_str(stored, "username").len > 0, ERR_INVALID,
                   "unable to rotate root credentials: no username in configuration");
    ENSURE(connection_url_is_templated(session->arena, stored), ERR_INVALID,
           "unable to rotate root credentials: connection_url must log in with {{username}} and {{password}}");
    *out = stored;
    return OK;
}

static RESULT save_root(const Rotation *rotation, UNUSED const Json *before, Json *after)
{
    return view_put(database_folder(rotation->storage, CONNECTIONS), &FLAT_JSON_RECORD, rotation->name, after);
}

static RESULT rotate_root(Request *request, UNUSED Response *response)
{
    const Str name = field_str(request, "name");
    SCOPED(session_close) Session *session = &(Session){0};
    GUARD(session_open(session, request->storage, name, STR_EMPTY));
    return rotation_run(session, &(Rotation){request->storage, request->mount->accessor, CONNECTIONS, name,
                                             "root_rotation_statements", choose_root, save_root, session});
}

const Route DATABASE_CONNECTION_ROUTES[] = {
    {"config", "Lists the connections.", 0, PAGE_FIELDS, .list = database_list_records},
    {"config/{name}", "How to reach a database, and which roles may use it.", ROUTE_REACHES_OUT, OTHER_FIELDS,
     STORED_FIELDS, .read = read_connection, .write = write_connection, .remove = database_delete_record,
     .exists = database_record_exists},
    {"reset/{name}", "Logs in to the database afresh.", ROUTE_REACHES_OUT, DATABASE_NAME_FIELD, .write = reset},
    {"rotate-root/{name}", "Gives the connection's own user a password that only the server knows.", ROUTE_REACHES_OUT,
     DATABASE_NAME_FIELD, .write = rotate_root},
    {0},
};
