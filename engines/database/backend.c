/* The database engine's Backend, and the handlers that its routes share. */
#include "engines/database/internal.h"

const Field DATABASE_NAME_FIELD[] = {{"name", FIELD_STRING, "The connection's or role's name.", FIELD_NAME}, {0}};

View database_folder(View storage, const char *folder)
{
    storage.prefix = str_of(folder);
    return storage;
}

Result database_get(View storage, const char *folder, Str name, const Json **out)
{
    *out = NULL;
    return route_is_name(name) ? VIEW_GET(database_folder(storage, folder), &FLAT_JSON_RECORD, name, out) : OK;
}

Result database_record_exists(Request *request, bool *out)
{
    const Json *record = NULL;
    GUARD(VIEW_GET(request->storage, &FLAT_JSON_RECORD, request->path, &record));
    *out = record != NULL;
    return OK;
}

Result database_delete_record(Request *request, UNUSED Response *response)
{
    return view_delete(request->storage, &FLAT_JSON_RECORD, request->path);
}

Result database_list_records(Request *request, Response *response)
{
    StrList names;
    GUARD(view_list(request->storage, request->path, &names));
    response_list(request, response, request_page(request, names), NULL);
    return OK;
}

const Backend DATABASE_BACKEND = {
    .help = "Makes PostgreSQL users that last as long as a lease, and rotates the passwords of lasting ones.",
    .tables = (const Route *const[]){DATABASE_CONNECTION_ROUTES, DATABASE_ROLE_ROUTES, DATABASE_CREDENTIAL_ROUTES,
                                     DATABASE_STATIC_ROLE_ROUTES, NULL},
    .moved = database_schedule_rotations,
    .secrets = &DATABASE_SECRET_HOOKS,
};
