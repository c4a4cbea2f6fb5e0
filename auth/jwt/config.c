#include "auth/jwt/config.h"

#include "auth/jwt/key_set_cache.h"
#include "auth/jwt/signature.h"

#define CONFIG_NAME STR("config")
#define BROWSER_ONLY "Kept for OIDC in a browser, which is not supported."

/* These are stored and shown. */
static const Field SETTINGS[] = {
    {"oidc_discovery_url", FIELD_STRING, "The issuer's URL, below which its discovery document names its keys."},
    {"oidc_discovery_ca_pem", FIELD_STRING, "The authorities to trust for discovery, in place of the system's."},
    {"jwks_url", FIELD_STRING, "The URL of the issuer's JWK set."},
    {"jwks_ca_pem", FIELD_STRING, "The authorities to trust for `jwks_url`, in place of the system's."},
    {"override_allowed_server_names", FIELD_STRINGS, "Names to expect in the issuer's certificate, not the URL's."},
    {"jwt_validation_pubkeys", FIELD_STRINGS, "The issuer's public keys or certificates, in PEM."},
    {"jwt_supported_algs", FIELD_STRINGS, "The signature algorithms to accept; all, if empty."},
    {"bound_issuer", FIELD_STRING, "What the `iss` claim must be."},
    {"default_role", FIELD_STRING, "The role of a login that names none.", FIELD_LOWERCASE},
    {"provider_config", FIELD_OBJECT, "Not supported: must be empty."},
    {"namespace_in_state", FIELD_BOOL, BROWSER_ONLY},
    {"oidc_client_id", FIELD_STRING, BROWSER_ONLY},
    {"oidc_response_mode", FIELD_STRING, BROWSER_ONLY},
    {"oidc_response_types", FIELD_STRINGS, BROWSER_ONLY},
    {0},
};

static const Field WRITE_ONLY_FIELDS[] = {
    {"skip_jwks_validation", FIELD_BOOL, "Stores the configuration, with a warning, even if the issuer is down."},
    {"oidc_client_secret", FIELD_STRING, "Accepted and dropped: OIDC in a browser is not supported."},
    {0},
};

static RESULT decode_config(Arena *arena, const Json *document, const void **out)
{
    JwtConfig *config = ARENA_NEW(arena, JwtConfig);
    ENSURE_ALLOCATED(config);
    *config = (JwtConfig){
        .document = document,
        .issuer = json_get_str(document, "bound_issuer"),
        .default_role = json_get_str(document, "default_role"),
        .algorithms = json_get_strings(arena, document, "jwt_supported_algs"),
    };
    *out = config;
    return key_source_of_config(arena, document, &config->source);
}

static const RecordType CONFIG_RECORD = {.decode = decode_config, .flat = true};

Result jwt_config_load(View storage, const JwtConfig **out)
{
    return VIEW_GET(storage, &CONFIG_RECORD, CONFIG_NAME, out);
}

Result jwt_config_put(View storage, const Json *document)
{
    return view_put(storage, &CONFIG_RECORD, CONFIG_NAME, document);
}

static RESULT check_source(const Request *request, const KeySource *source)
{
    SCOPED(key_set_release) KeySet *keys = NULL;
    return key_set_cache_get(request->txn, source, KEYS_CHECKED, &keys);
}

static RESULT read_config(Request *request, Response *response)
{
    const JwtConfig *config = NULL;
    GUARD(jwt_config_load(request->storage, &config));
    if (config == NULL)
        return OK;
    const Result checked = check_source(request, &config->source);
    if (checked.kind == ERR_INVALID)
        response_warn(request, response, "failed to construct JWK validator: keyset configuration error: %s",
                      error_message());
    else
        GUARD(checked);
    Json *data = response_data(request, response);
    fields_show(request->arena, SETTINGS, config->document, data);
    json_set_str(data, "status", failed(checked) ? STR("invalid") : STR("valid"));
    return OK;
}

static RESULT check_choice_of_source(const Request *request)
{
    const Str discovery_url = field_str(request, "oidc_discovery_url");
    const int sources = (discovery_url.len > 0) + (field_str(request, "jwks_url").len > 0) +
                        (field_strings(request, "jwt_validation_pubkeys").count > 0);
    ENSURE(json_count(field_get(request, "provider_config")) == 0, ERR_INVALID,
           "invalid provider_config: handling for particular providers is not supported");
    ENSURE(sources == 1, ERR_INVALID,
           "exactly one of 'jwt_validation_pubkeys', 'jwks_url' or 'oidc_discovery_url' must be set");
    ENSURE(str_find(discovery_url, STR(".well-known")) == STR_NOT_FOUND, ERR_INVALID,
           "'oidc_discovery_url' contains '.well-known' component");
    const StrList algorithms = field_strings(request, "jwt_supported_algs");
    STRLIST_EACH (name, algorithms) {
        ENSURE(signature_algorithm(*name) != NULL, ERR_INVALID,
               "invalid jwt_supported_algs: unsupported signing algorithm");
    }
    return OK;
}

static RESULT check_browser_settings(const Request *request)
{
    const bool has_client = field_str(request, "oidc_client_id").len > 0;
    ENSURE(has_client == (field_str(request, "oidc_client_secret").len > 0), ERR_INVALID,
           "both 'oidc_client_id' and 'oidc_client_secret' must be set for OIDC");
    ENSURE(!has_client || field_str(request, "oidc_discovery_url").len > 0, ERR_INVALID,
           "'oidc_discovery_url' must be set for OIDC");
    return OK;
}

/* With `skip_jwks_validation`, an issuer that gives no keys now draws only a warning. */
static RESULT check_keys(const Request *request, Response *response, const Json *document)
{
    static const char *const FAILURES[] = {
        [SOURCE_STATIC] = "error parsing public key",
        [SOURCE_JWKS] = "error checking jwks URL",
        [SOURCE_DISCOVERY] = "error checking oidc discovery URL",
    };
    KeySource source;
    GUARD(key_source_of_config(request->arena, document, &source));
    const Result checked = check_source(request, &source);
    if (checked.kind != ERR_INVALID)
        return checked;
    if (source.kind == SOURCE_STATIC || !field_bool(request, "skip_jwks_validation", false))
        return error_context(checked, "%s", FAILURES[source.kind]);
    response_warn(request, response, "%s", FAILURES[source.kind]);
    return OK;
}

/* A write replaces everything but `namespace_in_state`. */
static RESULT write_config(Request *request, Response *response)
{
    GUARD(check_choice_of_source(request));
    GUARD(check_browser_settings(request));
    const JwtConfig *old = NULL;
    GUARD(jwt_config_load(request->storage, &old));

    Json *document = json_new_object(request->arena);
    json_set_bool(document, "namespace_in_state", old == NULL || json_get_bool(old->document, "namespace_in_state"));
    fields_store(request, SETTINGS, document);
    GUARD(check_keys(request, response, document));
    return jwt_config_put(request->storage, document);
}

const Route JWT_CONFIG_ROUTES[] = {
    {
        "config",
        "Which issuer's tokens this mount accepts, and where its public keys come from.",
        .fields = SETTINGS,
        .more_fields = WRITE_ONLY_FIELDS,
        .read = read_config,
        .write = write_config,
    },
    {0},
};
