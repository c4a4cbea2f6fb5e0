/* The routes that write, read, list and delete whole roles. */
#include "auth/approle/routes.h"
#include "auth/approle/secret_id.h"
#include "auth/token_role_fields.h"

static const Field ROLE_FIELDS[] = {
    APPROLE_NAME_ROW,
    {"role_id", FIELD_STRING, "What a login names the role by. By default it is random."},
    {"bind_secret_id", FIELD_BOOL, "Whether a login needs a secret id. It does, by default."},
    {"secret_id_bound_cidrs", FIELD_STRINGS, "Address ranges from which one may log in."},
    {"bound_cidr_list", FIELD_STRINGS, "The older name of `secret_id_bound_cidrs`.", FIELD_DEPRECATED},
    {"secret_id_num_uses", FIELD_INT, "How many logins a secret id is good for; 0 for any number."},
    {"secret_id_ttl", FIELD_DURATION, "How long a secret id lasts; 0 for ever."},
    {"local_secret_ids", FIELD_BOOL, "Kept and shown. Secret ids are never copied to another cluster."},
    {0},
};

/* A mount's token types, `default-service` and `default-batch`, are accepted too. */
static void adjust_token_type(Request *request, Response *response)
{
    const Str sent = field_str(request, "token_type");
    if (!str_is(sent, "default-service") && !str_is(sent, "default-batch"))
        return;
    const Str type = str_without_prefix(sent, STR("default-"));
    response_warn(request, response, "%.*s has no useful meaning; adjusting to %.*s", STR_ARG(sent), STR_ARG(type));
    Json *fields = json_copy_object(request->arena, request->fields);
    json_set_str(fields, "token_type", type);
    request->fields = fields;
}

static RESULT write_role(Request *request, Response *response)
{
    const AppRole *role;
    GUARD(approle_named(request, &role));
    ENSURE(role == NULL || !field_bool(request, "local_secret_ids", false), ERR_INVALID,
           "local_secret_ids can only be modified during role creation");
    Json *document;
    if (role == NULL)
        GUARD(approle_new(request->arena, field_str(request, "role_name"), &document));
    else
        document = json_copy_object(request->arena, role->document);

    adjust_token_type(request, response);
    GUARD(approle_apply(request, document));
    if (role == NULL)
        json_set_bool(document, "local_secret_ids", field_bool(request, "local_secret_ids", false));
    if (token_role_outlasts_mount(request, document))
        response_warn(request, response,
                      "token_max_ttl is greater than the backend mount's maximum TTL value; issued tokens' max TTL "
                      "value will be truncated");
    return approle_save(request->storage, role, document);
}

static RESULT read_role(Request *request, Response *response)
{
    const AppRole *role;
    GUARD(approle_named(request, &role));
    if (role == NULL)
        return OK;
    Json *data = response_data(request, response);
    json_set_bool(data, "bind_secret_id", role->bind_secret_id);
    json_set_bool(data, "local_secret_ids", json_get_bool(role->document, "local_secret_ids"));
    json_set(data, "secret_id_bound_cidrs", json_get(role->document, "secret_id_bound_cidrs"));
    json_set_int(data, "secret_id_num_uses", role->secret_id_num_uses);
    json_set_int(data, "secret_id_ttl", role->secret_id_ttl / SECOND);
    token_role_show(request->arena, role->document, data);
    return OK;
}

static RESULT delete_role(Request *request, UNUSED Response *response)
{
    const AppRole *role;
    GUARD(approle_named(request, &role));
    if (role == NULL)
        return OK;
    GUARD(approle_delete(request->storage, role));
    return secret_ids_schedule_sweep(request->storage, role);
}

static RESULT role_exists(Request *request, bool *out)
{
    const AppRole *role;
    GUARD(approle_named(request, &role));
    *out = role != NULL;
    return OK;
}

static RESULT list_roles(Request *request, Response *response)
{
    StrList names;
    GUARD(approle_names(request->storage, &names));
    response_list(request, response, request_page(request, names), NULL);
    return OK;
}

const Route APPROLE_ROLE_ROUTES[] = {
    {"role", "Lists the roles.", 0, PAGE_FIELDS, .list = list_roles},
    {"role/{role_name}", "A role: who may log in with it, and what token they get.", 0, ROLE_FIELDS,
     TOKEN_ROLE_FIELDS_FEWER_ALIASES, .read = read_role, .write = write_role, .remove = delete_role,
     .exists = role_exists},
    {0},
};
