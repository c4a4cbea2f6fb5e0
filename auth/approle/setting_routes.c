/* One setting of a role on a path of its own, so that a policy can grant just that. */
#include "auth/approle/role.h"
#include "auth/approle/routes.h"
#include "auth/token_role_fields.h"

#define ROLE_PATH "role/{role_name}/"

/* The field that the request's route sets: the first of its `more_fields`. Any second is an older name. */
static const Field *setting_of(const Request *request)
{
    const Str leaf = str_from(request->path, str_find_last_byte(request->path, '/') + 1);
    const Route *route = APPROLE_SETTING_ROUTES;
    while (route[1].pattern != NULL && !str_eq(str_without_prefix(str_of(route->pattern), STR(ROLE_PATH)), leaf))
        route++;
    return route->more_fields;
}

static bool is_named(const Field *setting, const char *name)
{
    return str_is(str_of(setting->name), name);
}

static bool is_cidr_list(const Field *setting)
{
    return setting->type == FIELD_STRINGS && !is_named(setting, "token_policies");
}

static const char *stored_name(const Field *setting)
{
    return is_named(setting, "bound_cidr_list") ? "secret_id_bound_cidrs" : setting->name;
}

static RESULT read_setting(Request *request, Response *response)
{
    const AppRole *role;
    GUARD(approle_named(request, &role));
    if (role == NULL)
        return OK;
    const Field *setting = setting_of(request);
    Json *data = response_data(request, response);
    if (is_cidr_list(setting)) {
        json_set(data, setting->name, json_get(role->document, stored_name(setting)));
    } else {
        Json *shown = json_copy_object(request->arena, role->document);
        token_role_show(request->arena, role->document, shown);
        fields_show(request->arena, setting, shown, data);
        if (setting[1].name != NULL && json_get(shown, setting[1].name) == NULL)
            json_remove(data, str_of(setting[1].name));
    }
    if (is_named(setting, "bound_cidr_list"))
        response_warn(request, response,
                      "The \"bound_cidr_list\" field is deprecated and will be removed. Please use "
                      "\"secret_id_bound_cidrs\" instead.");
    return OK;
}

/* These paths have texts of their own for what token_role_store would refuse. */
static RESULT check_sent(const Request *request, const Field *setting, const Login *login)
{
    const bool is_sent =
        field_has(request, setting->name) || (setting[1].name != NULL && field_has(request, setting[1].name));
    ENSURE(is_sent || is_cidr_list(setting), ERR_INVALID, "missing %s",
           is_named(setting, "token_period") ? "period" : setting->name);
    ENSURE(!is_named(setting, "role_id") || field_str(request, "role_id").len > 0, ERR_INVALID, "missing role_id");

    const Duration max_ttl = field_duration(request, "token_max_ttl", login->max_ttl);
    ENSURE(max_ttl == 0 || field_duration(request, "token_ttl", login->ttl) <= max_ttl, ERR_INVALID, "%s",
           is_named(setting, "token_ttl") ? "token_ttl should not be greater than token_max_ttl"
                                          : "token_max_ttl should be greater than or equal to token_ttl");
    return OK;
}

static RESULT write_setting(Request *request, UNUSED Response *response)
{
    const AppRole *role;
    GUARD(approle_named(request, &role));
    ENSURE_WRAPPED(role != NULL, ERR_NOT_FOUND, "unsupported path");
    GUARD(check_sent(request, setting_of(request), &role->login));
    Json *document = json_copy_object(request->arena, role->document);
    GUARD(approle_apply(request, document));
    return approle_save(request->storage, role, document);
}

static RESULT reset_setting(Request *request, UNUSED Response *response)
{
    const AppRole *role;
    GUARD(approle_named(request, &role));
    if (role == NULL)
        return OK;
    const Field *setting = setting_of(request);
    Json *document = json_copy_object(request->arena, role->document);
    if (is_named(setting, "bind_secret_id"))
        json_set_bool(document, setting->name, true);
    else
        json_remove(document, str_of(stored_name(setting)));
    return approle_save(request->storage, role, document);
}

/* clang-format off */
#define READABLE(leaf, help, ...) \
    ROLE_PATH leaf, help, 0, APPROLE_NAME_FIELD, (const Field[]){__VA_ARGS__, {0}}, .read = read_setting
#define SETTING(leaf, help, ...) {READABLE(leaf, help, __VA_ARGS__), .write = write_setting, .remove = reset_setting}
#define NEW_VALUE(name, type) {name, type, "The new value."}
#define OLDER_NAME(name, type) {name, type, "The new value, under its older name.", FIELD_DEPRECATED}

const Route APPROLE_SETTING_ROUTES[] = {
    {READABLE("role-id", "What a login names the role by.", NEW_VALUE("role_id", FIELD_STRING)),
     .write = write_setting},
    {READABLE("local-secret-ids", "What the role was created with as `local_secret_ids`.",
              {"local_secret_ids", FIELD_BOOL, "Fixed when the role is created."})},
    SETTING("bind-secret-id", "Whether a login needs a secret id.", NEW_VALUE("bind_secret_id", FIELD_BOOL)),
    SETTING("bound-cidr-list", "The older path of `secret-id-bound-cidrs`.",
            NEW_VALUE("bound_cidr_list", FIELD_STRINGS)),
    SETTING("secret-id-bound-cidrs", "Address ranges from which one may log in.",
            NEW_VALUE("secret_id_bound_cidrs", FIELD_STRINGS)),
    SETTING("secret-id-num-uses", "How many logins a secret id is good for.",
            NEW_VALUE("secret_id_num_uses", FIELD_INT)),
    SETTING("secret-id-ttl", "How long a secret id lasts.", NEW_VALUE("secret_id_ttl", FIELD_DURATION)),
    SETTING("period", "The period of the role's tokens.", NEW_VALUE("token_period", FIELD_DURATION),
            OLDER_NAME("period", FIELD_DURATION)),
    SETTING("policies", "The policies of the role's tokens.", NEW_VALUE("token_policies", FIELD_STRINGS),
            OLDER_NAME("policies", FIELD_STRINGS)),
    SETTING("token-bound-cidrs", "Address ranges from which the role's tokens can be used.",
            NEW_VALUE("token_bound_cidrs", FIELD_STRINGS)),
    SETTING("token-max-ttl", "How long renewals can keep a token alive.", NEW_VALUE("token_max_ttl", FIELD_DURATION)),
    SETTING("token-num-uses", "How many requests a token can make.", NEW_VALUE("token_num_uses", FIELD_INT)),
    SETTING("token-ttl", "How long a token lives unless it is renewed.", NEW_VALUE("token_ttl", FIELD_DURATION)),
    {0},
};
/* clang-format on */
