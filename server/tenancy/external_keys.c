#include "server/tenancy/external_keys.h"

#include "api/records/areas.h"
#include "base/encoding.h"
#include "server/config/config.h"

/* Charged to the cache for the connections and credentials that a client may come to hold. */
#define CLIENT_WEIGHT ((size_t)256 << 10)

/* Opened at its first use, and kept for as long as its config stays in the cache. */
typedef struct OpenClient {
    pthread_mutex_t mutex;
    Arena *arena;
    const void *client;
} OpenClient;

static void close_client(void *open)
{
    arena_free(((OpenClient *)open)->arena);
}

static RESULT decode_config(Arena *arena, const Json *document, const void **out)
{
    ExternalConfig *config = ARENA_NEW(arena, ExternalConfig);
    OpenClient *open = ARENA_NEW(arena, OpenClient);
    ENSURE(config != NULL && open != NULL, ERR_INTERNAL, "out of memory");
    pthread_mutex_init(&open->mutex, NULL);
    *config = (ExternalConfig){kms_provider(json_get_str(document, "plugin")), json_get(document, "options"), open};
    ENSURE(config->provider != NULL, ERR_INTERNAL, "a stored config names a plugin that this version lacks");
    arena_charge(arena, CLIENT_WEIGHT);
    *out = config;
    return arena_defer(arena, close_client, open);
}

const RecordType EXTERNAL_CONFIG_RECORD = {.decode = decode_config};

Str external_config_record(Arena *arena, Str config)
{
    return str_concat(arena, EXTERNAL_CONFIGS_FOLDER, config);
}

Str external_keys_folder(Arena *arena, Str config)
{
    return str_format(arena, "external-keys/keys/%.*s/", STR_ARG(config));
}

static bool belongs(const KmsOption *option, bool of_key)
{
    return option != NULL && ((option->flags & KMS_OF_KEY) != 0) == of_key && (option->flags & KMS_SEAL_ONLY) == 0;
}

Result external_options(Arena *arena, const KmsProvider *provider, bool of_key, bool whole, const Json *given,
                        Json **out)
{
    *out = json_new_object(arena);
    JSON_EACH_MEMBER (member, given) {
        const KmsOption *option = kms_option(provider, member->key);
        const JsonKind kind = json_kind(member->value);
        ENSURE(belongs(option, of_key), ERR_INVALID, "the %s plugin has no parameter \"%.*s\" for a %s", provider->name,
               STR_ARG(str_slice(member->key, 0, 64)), of_key ? "key" : "config");
        ENSURE(kind != JSON_ARRAY && kind != JSON_OBJECT, ERR_INVALID, "%s must be a string, a number or a boolean",
               option->name);
        const Str text = kind == JSON_STRING ? member->value->text : json_to_text(arena, member->value);
        ENSURE(!str_has_byte(text, '\0'), ERR_INVALID, "%s holds a NUL", option->name);
        if (kind != JSON_NULL && text.len > 0)
            json_set_str(*out, option->name, text);
    }
    KMS_EACH_OPTION (option, provider) {
        const bool is_needed = whole && belongs(option, of_key) && (option->flags & KMS_REQUIRED) != 0;
        ENSURE(!is_needed || json_get(*out, option->name) != NULL, ERR_INVALID, "missing required parameter '%s'",
               option->name);
    }
    return OK;
}

/* What the operator allows */

static bool rule_covers(Arena *arena, const ExternalKeyRule *rule, const Namespace *ns)
{
    const Str id = str_concat(arena, STR("id:"), namespace_id_format(arena, ns->id));
    const Str uuid = str_concat(arena, STR("uuid:"), namespace_uuid(arena, ns));
    const Str path = str_concat(arena, STR("path:"), str_without_suffix(ns->path, STR("/")));
    STRLIST_EACH (entry, rule->namespaces) {
        if (str_eq(*entry, id) || str_eq(*entry, uuid) || str_glob(str_without_suffix(*entry, STR("/")), path))
            return true;
    }
    return false;
}

/* `name` is a library's, or empty for a cloud's rule. */
static const ExternalKeyRule *find_rule(View view, const KmsProvider *provider, Str name)
{
    const Config *config = txn_host(view.txn)->config;
    for (size_t i = 0; i < config->external_key_rule_count; i++) {
        const ExternalKeyRule *rule = &config->external_key_rules[i];
        if (str_is(rule->type, provider->name) && str_eq(rule->name, name) &&
            rule_covers(txn_arena(view.txn), rule, view.ns))
            return rule;
    }
    return NULL;
}

static const KmsOption *first_set(const KmsProvider *provider, const Json *options, unsigned flag)
{
    KMS_EACH_OPTION (option, provider) {
        if ((option->flags & flag) != 0 && json_get(options, option->name) != NULL)
            return option;
    }
    return NULL;
}

Result external_open_client(View view, Arena *arena, const KmsProvider *provider, const Json *given, const void **out)
{
    Json *options = NULL;
    GUARD(external_options(arena, provider, false, true, given, &options));
    if (provider == &KMS_PKCS11) {
        const ExternalKeyRule *rule = find_rule(view, provider, json_get_str(options, "lib"));
        ENSURE(
            rule != NULL, ERR_INVALID,
            "lib must be the name of an external_keys block that the server's configuration opens to this namespace");
        json_set_str(options, "lib", rule->library);
    }
    const bool as_server =
        first_set(provider, options, KMS_IDENTITY) == NULL && find_rule(view, provider, STR_EMPTY) != NULL;
    const KmsOption *address = first_set(provider, options, KMS_ADDRESS);
    ENSURE(!as_server || address == NULL, ERR_INVALID, "%s cannot be set where the server's credentials are used",
           address->name);
    GUARD(provider->open(arena, options, as_server, out));
    return arena_check(arena);
}

static RESULT client_of(View view, const ExternalConfig *config, const void **out)
{
    OpenClient *open = config->open;
    HOLD_MUTEX(&open->mutex);
    if (open->arena == NULL) {
        SCOPED(arena_free) Arena *arena = arena_new(1024);
        ENSURE_ALLOCATED(arena);
        GUARD(external_open_client(view, arena, config->provider, config->options, &open->client));
        open->arena = TAKE(arena);
    }
    *out = open->client;
    return OK;
}

Result external_key_for_mount(Txn *txn, const Namespace *ns, const Mount *mount, Str reference, ExternalKey *out)
{
    Arena *arena = txn_arena(txn);
    const View view = view_of_area(txn, ns, AREA_SYSTEM);
    Str config_name;
    Str key_name;
    ENSURE(str_cut(reference, ':', &config_name, &key_name) && config_name.len > 0 && key_name.len > 0 &&
               !str_has_byte(reference, '/'),
           ERR_INVALID, "invalid key reference: must be \"<config name>:<key name>\"");
    const ExternalConfig *config = NULL;
    const Json *key = NULL;
    GUARD(VIEW_GET(view, &EXTERNAL_CONFIG_RECORD, external_config_record(arena, config_name), &config));
    GUARD(VIEW_GET(view, &JSON_RECORD, str_concat(arena, external_keys_folder(arena, config_name), key_name), &key));
    ENSURE(config != NULL && key != NULL, ERR_INVALID, "key \"%.*s\" does not exist", STR_ARG(reference));
    ENSURE(strlist_has(json_get_strings(arena, key, "grants"), mount->path), ERR_INVALID,
           "mount \"%.*s\" is missing grant for key \"%.*s\"", STR_ARG(mount->path), STR_ARG(reference));

    Json *options = NULL;
    GUARD(external_options(arena, config->provider, true, true, json_get(key, "options"), &options));
    GUARD(config->provider->check_key(arena, options));
    *out = (ExternalKey){.provider = config->provider, .key = options};
    return client_of(view, config, &out->client);
}
