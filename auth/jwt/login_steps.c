#include "auth/jwt/login_steps.h"

#include "auth/jwt/jws.h"
#include "auth/jwt/key_set_cache.h"

/* Anything longer may be a token sent in the wrong field. */
#define MAX_QUOTED_NAME 64
#define BAD_TOKEN "error validating token"
#define BAD_SIGNATURE BAD_TOKEN ": error verifying token signature"

const Field JWT_LOGIN_FIELDS[] = {
    {"role", FIELD_STRING, "The role to log in against; the mount's default role, if empty.", FIELD_LOWERCASE},
    {"jwt", FIELD_STRING, "The signed token."},
    {0},
};

static Str role_name_under(const Request *request, const JwtConfig *config)
{
    const Str asked = field_str(request, "role");
    return asked.len > 0 || config == NULL ? asked : config->default_role;
}

Result jwt_login_role_name(const Request *request, Str *out)
{
    const JwtConfig *config;
    GUARD(jwt_config_load(request->storage, &config));
    *out = role_name_under(request, config);
    return OK;
}

Result jwt_login_begin(const Request *request, const RoleKind *kind, JwtLogin *out)
{
    GUARD(jwt_config_load(request->storage, &out->config));
    ENSURE(out->config != NULL, ERR_INVALID, "could not load configuration");
    const Str name = role_name_under(request, out->config);
    ENSURE(name.len > 0, ERR_INVALID, "missing role");
    GUARD(role_store_get(request, kind, name, &out->role));
    const Str quoted = name.len <= MAX_QUOTED_NAME ? name : STR("...");
    ENSURE(out->role != NULL, ERR_INVALID, "role \"%.*s\" could not be found", STR_ARG(quoted));

    Json *internal = json_new_object(request->arena);
    json_set_str(internal, kind->key, name);
    out->role_name = name;
    out->internal = internal;
    return OK;
}

static RESULT try_keys(Txn *txn, const Jws *jws, const KeySet *keys, bool *is_signed)
{
    if (jws_is_slow(jws, keys))
        GUARD(txn_require_blocking(txn));
    *is_signed = jws_verify(jws, keys);
    return OK;
}

static RESULT check_signature(Txn *txn, const KeySource *source, const Jws *jws)
{
    SCOPED(key_set_release) KeySet *known = NULL;
    SCOPED(key_set_release) KeySet *newest = NULL;
    bool is_signed = false;
    GUARD(error_context(key_set_cache_get(txn, source, KEYS_KNOWN, &known),
                        "error configuring token validator: keyset configuration error"));
    GUARD(try_keys(txn, jws, known, &is_signed));
    /* The issuer may have a new key, under a new ID or an old one. */
    if (!is_signed && jws->algorithm != NULL) {
        GUARD(key_set_cache_get(txn, source, KEYS_NEWEST, &newest));
        if (newest != known)
            GUARD(try_keys(txn, jws, newest, &is_signed));
    }
    ENSURE(is_signed, ERR_INVALID, BAD_SIGNATURE ": %s",
           source->kind == SOURCE_STATIC ? "no known key successfully validated the token signature"
                                         : "failed to verify id token signature");
    return OK;
}

Result jwt_login_verify(const Request *request, const JwtLogin *jwt_login, const ClaimRules *rules, const Json **claims)
{
    const JwtConfig *config = jwt_login->config;
    const Str text = field_str(request, "jwt");
    ENSURE(text.len > 0, ERR_INVALID, "missing token");
    Jws jws;
    GUARD(error_context(jws_parse(request->arena, text, &jws), BAD_SIGNATURE));
    GUARD(check_signature(request->txn, &config->source, &jws));
    ENSURE(config->algorithms.count == 0 || strlist_has(config->algorithms, str_of(jws.algorithm->name)), ERR_INVALID,
           BAD_TOKEN ": invalid algorithm (alg) header parameter: token signed with unexpected algorithm");
    ENSURE(!failed(json_parse(request->arena, jws.payload, NULL, claims)) && json_kind(*claims) == JSON_OBJECT,
           ERR_INVALID, BAD_TOKEN ": the payload is not a JSON object");
    return error_context(claims_check_registered(*claims, config->issuer, rules, request->now), BAD_TOKEN);
}

Result jwt_login_role_of_token(const Request *request, const RoleKind *kind, const Login *login, const void **out)
{
    const Str name = json_get_str(login->internal, kind->key);
    GUARD(role_store_get(request, kind, name, out));
    ENSURE(name.len == 0 || *out != NULL, ERR_INVALID, "failed to renew entry: %s %.*s does not exist during renewal",
           kind->title, STR_ARG(name));
    return OK;
}
