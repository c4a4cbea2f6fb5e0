#include "auth/jwt/key_source.h"

#include "base/strmap.h"

#define HTTP_OK 200

static RESULT set_fingerprint(KeySource *source)
{
    SCOPED(arena_free) Arena *scratch = arena_new(2048);
    ENSURE_ALLOCATED(scratch);
    Json *parts = json_new_array(scratch);
    json_push(parts, json_new_int(scratch, source->kind));
    json_push(parts, json_new_strings(scratch, source->pems));
    json_push(parts, json_new_str(scratch, source->url));
    json_push(parts, json_new_str(scratch, source->trust.ca_pem));
    json_push(parts, json_new_strings(scratch, source->trust.server_names));
    GUARD(sha256(json_to_text(scratch, parts), source->fingerprint));
    source->hash = str_hash(str_bytes(source->fingerprint, SHA256_SIZE));
    return arena_check(scratch);
}

Result key_source_of_config(Arena *arena, const Json *config, KeySource *out)
{
    const Str discovery_url = json_get_str(config, "oidc_discovery_url");
    const Str jwks_url = json_get_str(config, "jwks_url");
    const StrList server_names = json_get_strings(arena, config, "override_allowed_server_names");
    if (discovery_url.len > 0) {
        *out = (KeySource){SOURCE_DISCOVERY, .url = discovery_url, .trust.server_names = server_names};
        out->trust.ca_pem = json_get_str(config, "oidc_discovery_ca_pem");
    } else if (jwks_url.len > 0) {
        *out = (KeySource){SOURCE_JWKS, .url = jwks_url, .trust.server_names = server_names};
        out->trust.ca_pem = json_get_str(config, "jwks_ca_pem");
    } else {
        *out = (KeySource){SOURCE_STATIC, .pems = json_get_strings(arena, config, "jwt_validation_pubkeys")};
    }
    return set_fingerprint(out);
}

static RESULT fetch_json(HttpClient *client, Arena *arena, Str url, Duration deadline, const Json **out)
{
    static const HttpHeader ACCEPT = {STR_INIT("Accept"), STR_INIT("application/json, */*")};
    const Duration left = deadline - clock_monotonic();
    const HttpCall call = {
        .url = url,
        .headers = &ACCEPT,
        .header_count = 1,
        .timeout = left > 0 ? left : MILLISECOND,
        .max_reply = KEY_FETCH_MAX_REPLY,
        .follow_redirects = true,
    };
    HttpReply reply;
    GUARD(http_client_call(client, arena, &call, &reply));
    ENSURE(reply.status == HTTP_OK, ERR_UNAVAILABLE, "the issuer answered with status %d", reply.status);
    return error_context(json_parse(arena, reply.body, NULL, out), "the issuer's reply is not JSON");
}

static RESULT discover_keys_url(HttpClient *client, Arena *arena, Str issuer, Duration deadline, Str *out)
{
    const Str url = str_concat(arena, str_without_suffix(issuer, STR("/")), STR("/.well-known/openid-configuration"));
    const Json *document = NULL;
    GUARD(fetch_json(client, arena, url, deadline, &document));
    ENSURE(str_eq(json_get_str(document, "issuer"), issuer), ERR_INVALID,
           "issuer did not match the returned issuer: the URL must equal the discovery document's \"issuer\" exactly");
    *out = json_get_str(document, "jwks_uri");
    ENSURE(out->len > 0, ERR_INVALID, "the discovery document has no \"jwks_uri\"");
    return OK;
}

Result key_source_load(const KeySource *source, KeySet **out)
{
    if (source->kind == SOURCE_STATIC)
        return key_set_from_pems(source->pems, out);

    const Duration deadline = clock_monotonic() + KEY_FETCH_TIMEOUT;
    SCOPED(arena_free) Arena *arena = arena_new(16384);
    ENSURE_ALLOCATED(arena);
    SCOPED(http_client_free) HttpClient *client = NULL;
    GUARD(http_client_new(&source->trust, &client));
    Str url = source->url;
    if (source->kind == SOURCE_DISCOVERY)
        GUARD(discover_keys_url(client, arena, source->url, deadline, &url));
    const Json *document = NULL;
    GUARD(error_context(fetch_json(client, arena, url, deadline, &document), "fetching keys"));
    return key_set_from_jwks(document, out);
}
