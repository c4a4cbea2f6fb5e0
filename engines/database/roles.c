/* The route `roles`: how the users of leases are created. */
#include "engines/database/internal.h"

static const Field STORED_FIELDS[] = {
    {"db_name", FIELD_STRING, "The connection's name."},
    {"default_ttl", FIELD_DURATION, "How long a lease lasts. The default is the mount's."},
    {"max_ttl", FIELD_DURATION, "How long it can last with renewals."},
    {"creation_statements", FIELD_STRING_LIST, "SQL that makes the user."},
    {"revocation_statements", FIELD_STRING_LIST, "SQL that removes it."},
    {"renew_statements", FIELD_STRING_LIST, "SQL that extends it."},
    {"rollback_statements", FIELD_STRING_LIST, "Has no effect: a creation that fails is rolled back."},
    {0},
};

const Field DATABASE_ROLE_FIELDS[] = {
    {"name", FIELD_STRING, "The role's name.", FIELD_NAME},
    {"credential_type", FIELD_STRING, "Must be `password`."},
    {"credential_config", FIELD_STRING_MAP, "Must be empty: password policies are not supported."},
    {0},
};

Result database_check_role(const Request *request, const char *other_folder)
{
    const Str type = field_str(request, "credential_type");
    ENSURE(type.len == 0 || str_is(type, "password"), ERR_INVALID, "credential_type must be password");
    JSON_EACH_MEMBER (setting, field_get(request, "credential_config"))
        ENSURE(json_as_str(setting->value).len == 0, ERR_INVALID,
               "credential_config must be empty: password policies are not supported");
    const Json *other = NULL;
    GUARD(database_get(request->storage, other_folder, field_str(request, "name"), &other));
    ENSURE(other == NULL, ERR_INVALID, "Role and Static Role names must be unique");
    return OK;
}

static RESULT write_role(Request *request, UNUSED Response *response)
{
    const Json *stored = NULL;
    GUARD(database_check_role(request, STATIC_ROLES));
    GUARD(database_get(request->storage, ROLES, field_str(request, "name"), &stored));
    Json *role = json_copy_object(request->arena, stored);
    fields_store(request, STORED_FIELDS, role);
    ENSURE(json_get_str(role, "db_name").len > 0, ERR_INVALID, "database name is required");
    return view_put(request->storage, &FLAT_JSON_RECORD, request->path, role);
}

static RESULT read_role(Request *request, Response *response)
{
    const Json *role = NULL;
    GUARD(database_get(request->storage, ROLES, field_str(request, "name"), &role));
    if (role != NULL) {
        fields_show(request->arena, STORED_FIELDS, role, response_data(request, response));
        json_set_str(response->data, "credential_type", STR("password"));
    }
    return OK;
}

const Route DATABASE_ROLE_ROUTES[] = {
    {"roles", "Lists the roles.", 0, PAGE_FIELDS, .list = database_list_records},
    {"roles/{name}", "How users are made for `creds`, and how long they last.", 0, DATABASE_ROLE_FIELDS, STORED_FIELDS,
     .read = read_role, .write = write_role, .remove = database_delete_record, .exists = database_record_exists},
    {0},
};
