/* `sys/external-keys`: keys that live in a KMS or an HSM, and the mounts that may use them. */
#include "server/tenancy/external_keys.h"

#include "api/records/areas.h"
#include "server/sys/routes.h"

#define MAX_GRANTS 1000
#define MAX_GRANT_LENGTH 1024
#define MAX_OPTIONS_SIZE ((size_t)256 << 10)

static View storage(const Request *request)
{
    return view_of_area(request->txn, request->ns, AREA_SYSTEM);
}

static RESULT list_folder(Request *request, Response *response, Str folder)
{
    StrList names;
    GUARD(view_list(storage(request), folder, &names));
    response_list(request, response, request_page(request, names), NULL);
    return OK;
}

/* The body without the route's own fields; for a patch, applied to what is stored. */
static RESULT written_options(const Request *request, const Json *stored, const Json **out)
{
    ENSURE(json_to_text(request->arena, request->data).len <= MAX_OPTIONS_SIZE, ERR_TOO_LARGE,
           "the parameters are larger than %zu bytes", MAX_OPTIONS_SIZE);
    Json *given = json_copy_object(request->arena, request->data);
    json_remove(given, STR("verify"));
    if (!field_has(request, "key"))
        json_remove(given, STR("plugin"));
    *out = json_merge_patch(request->arena, request->operation == OP_PATCH ? stored : NULL, given);
    return OK;
}

static Json *redacted(Arena *arena, const KmsProvider *provider, const Json *options)
{
    Json *shown = json_copy_object(arena, options);
    KMS_EACH_OPTION (option, provider) {
        if ((option->flags & KMS_SECRET) != 0 && json_get(shown, option->name) != NULL)
            json_set_str(shown, option->name, STR("(redacted)"));
    }
    return shown;
}

/* Configs */

static Str config_record(const Request *request)
{
    return external_config_record(request->arena, field_str(request, "config"));
}

static Str keys_folder(const Request *request)
{
    return external_keys_folder(request->arena, field_str(request, "config"));
}

static RESULT need_config(const Request *request, const char *absent, const ExternalConfig **out)
{
    GUARD(VIEW_GET(storage(request), &EXTERNAL_CONFIG_RECORD, config_record(request), out));
    ENSURE(*out != NULL, ERR_INVALID, "config \"%.*s\" %s", STR_ARG(field_str(request, "config")), absent);
    return OK;
}

static RESULT list_configs(Request *request, Response *response)
{
    return list_folder(request, response, EXTERNAL_CONFIGS_FOLDER);
}

static RESULT read_config(Request *request, Response *response)
{
    const ExternalConfig *config = NULL;
    GUARD(need_config(request, "not found", &config));
    response->data = redacted(request->arena, config->provider, config->options);
    json_set_str(response->data, "plugin", str_of(config->provider->name));
    return OK;
}

static RESULT write_config(Request *request, UNUSED Response *response)
{
    const ExternalConfig *old = &(ExternalConfig){0};
    if (request->operation == OP_PATCH)
        GUARD(need_config(request, "not found", &old));
    const Str plugin = field_str(request, "plugin");
    ENSURE(plugin.len > 0 || old->provider != NULL, ERR_INVALID, "missing required field \"plugin\"");
    const KmsProvider *provider = plugin.len > 0 ? kms_provider(plugin) : old->provider;
    ENSURE(provider != NULL, ERR_INVALID, "unknown plugin: use transit, pkcs11, awskms or gcpckms");
    const Json *given = NULL;
    Json *options = NULL;
    const void *client = NULL;
    GUARD(written_options(request, old->options, &given));
    GUARD(external_options(request->arena, provider, false, false, given, &options));
    if (field_bool(request, "verify", true))
        GUARD(external_open_client(storage(request), request->arena, provider, given, &client));

    Json *document = json_new_object(request->arena);
    json_set_str(document, "plugin", str_of(provider->name));
    json_set(document, "options", given);
    return view_put(storage(request), &EXTERNAL_CONFIG_RECORD, config_record(request), document);
}

static RESULT delete_config(Request *request, UNUSED Response *response)
{
    GUARD(view_delete_folder(storage(request), keys_folder(request)));
    return view_delete(storage(request), &EXTERNAL_CONFIG_RECORD, config_record(request));
}

/* Keys */

static Str key_record(const Request *request)
{
    return str_concat(request->arena, keys_folder(request), field_str(request, "key"));
}

static RESULT find_key(const Request *request, bool is_needed, const Json **out)
{
    GUARD(VIEW_GET(storage(request), &JSON_RECORD, key_record(request), out));
    ENSURE(*out != NULL || !is_needed, ERR_INVALID, "key \"%.*s\" not found", STR_ARG(field_str(request, "key")));
    return OK;
}

static RESULT save_key(const Request *request, const Json *options, StrList grants)
{
    Json *document = json_new_object(request->arena);
    json_set(document, "options", options);
    json_set_strings(document, "grants", grants);
    return view_put(storage(request), &JSON_RECORD, key_record(request), document);
}

static RESULT list_keys(Request *request, Response *response)
{
    return list_folder(request, response, keys_folder(request));
}

static RESULT read_key(Request *request, Response *response)
{
    const Json *key = NULL;
    GUARD(find_key(request, true, &key));
    response->data = json_copy_object(request->arena, json_get(key, "options"));
    return OK;
}

static RESULT write_key(Request *request, UNUSED Response *response)
{
    const ExternalConfig *config = NULL;
    const Json *old = NULL;
    const Json *given = NULL;
    Json *options = NULL;
    const bool verifies = field_bool(request, "verify", true);
    GUARD(need_config(request, "does not exist", &config));
    GUARD(find_key(request, request->operation == OP_PATCH, &old));
    GUARD(written_options(request, json_get(old, "options"), &given));
    GUARD(external_options(request->arena, config->provider, true, verifies, given, &options));
    if (verifies)
        GUARD(config->provider->check_key(request->arena, options));
    return save_key(request, given, json_get_strings(request->arena, old, "grants"));
}

static RESULT delete_key(Request *request, UNUSED Response *response)
{
    return view_delete(storage(request), &JSON_RECORD, key_record(request));
}

/* Grants */

static RESULT list_grants(Request *request, Response *response)
{
    const Json *key = NULL;
    GUARD(find_key(request, true, &key));
    response_list(request, response, request_page(request, json_get_strings(request->arena, key, "grants")), NULL);
    return OK;
}

static RESULT change_grant(Request *request, UNUSED Response *response)
{
    const ExternalConfig *config = NULL;
    const Json *key = NULL;
    GUARD(need_config(request, "does not exist", &config));
    GUARD(find_key(request, true, &key));
    const Str mount = str_concat(request->arena, field_str(request, "mount"), STR("/"));
    ENSURE(mount.len <= MAX_GRANT_LENGTH, ERR_INVALID, "a mount's path has at most %d bytes", MAX_GRANT_LENGTH);
    StrList grants = json_get_strings(request->arena, key, "grants");
    strlist_remove(&grants, mount);
    if (request->operation != OP_DELETE)
        strlist_add(request->arena, &grants, mount);
    ENSURE(grants.count <= MAX_GRANTS, ERR_INVALID, "a key has at most %d grants", MAX_GRANTS);
    strlist_sort(&grants);
    return save_key(request, json_get(key, "options"), grants);
}

#define CONFIG_HELP "The config's name."
#define VERIFY_HELP "Check that the parameters are complete, valid and allowed. The default is true."

static const Field CONFIG_NAME_FIELDS[] = {
    {"config", FIELD_STRING, CONFIG_HELP, FIELD_NAME},
    {0},
};

static const Field KEY_NAME_FIELDS[] = {
    {"config", FIELD_STRING, CONFIG_HELP, FIELD_NAME},
    {"key", FIELD_STRING, "The key's name within the config.", FIELD_NAME},
    {0},
};

static const Field CONFIG_FIELDS[] = {
    {"plugin", FIELD_STRING, "transit, pkcs11, awskms or gcpckms. The other parameters depend on it.", FIELD_REQUIRED},
    {"verify", FIELD_BOOL, VERIFY_HELP},
    {0},
};

static const Field KEY_FIELDS[] = {
    {"verify", FIELD_BOOL, VERIFY_HELP},
    {0},
};

static const Field GRANT_FIELDS[] = {
    {"mount", FIELD_STRING, "The path of a mount in this namespace.", FIELD_TRIM_SLASHES},
    {0},
};

const Route EXTERNAL_KEY_ROUTES[] = {
    {"external-keys/configs", "Lists the configs of external keys.", 0, PAGE_FIELDS, .list = list_configs},
    {"external-keys/configs/{config}", "Says how to reach a KMS or an HSM. Deleting it deletes its keys' entries.",
     ROUTE_ANY_FIELDS, CONFIG_NAME_FIELDS, CONFIG_FIELDS, .read = read_config, .write = write_config,
     .patch = write_config, .remove = delete_config},
    {"external-keys/configs/{config}/keys", "Lists a config's keys.", 0, CONFIG_NAME_FIELDS, PAGE_FIELDS,
     .list = list_keys},
    {"external-keys/configs/{config}/keys/{key}", "Names a key that exists in the KMS or HSM.", ROUTE_ANY_FIELDS,
     KEY_NAME_FIELDS, KEY_FIELDS, .read = read_key, .write = write_key, .patch = write_key, .remove = delete_key},
    {"external-keys/configs/{config}/keys/{key}/grants", "Lists the mounts that may use a key.", 0, KEY_NAME_FIELDS,
     PAGE_FIELDS, .list = list_grants},
    {"external-keys/configs/{config}/keys/{key}/grants/{mount...}", "Lets a mount use a key, or stops it.", 0,
     KEY_NAME_FIELDS, GRANT_FIELDS, .write = change_grant, .remove = change_grant},
    {0},
};
