/* Keys in the transit engine of another Coffer, OpenBao or Vault. */
#include "seal/kms/transit_client.h"

#include "base/encoding.h"

#define CAUSES                                                                                                        \
    "permission denied,is sealed,no handler for route,key not found,message authentication failed,not supported for " \
    "key type,does not support signing,does not support verification,disallowed by policy,not renewable"

typedef struct {
    const Json *options;
    WebClient *web;
} TransitClient;

typedef struct {
    HttpCall request;
    const Json **out;
} Write;

static RESULT try_write(const KmsCall *call, void *context)
{
    const TransitClient *client = call->client;
    const Write *write = context;
    return web_client_fetch_json(client->web, call, write->request, CAUSES, write->out);
}

Result transit_client_write(const KmsCall *call, Str path, const Json *body, const Json **out)
{
    const TransitClient *client = call->client;
    const HttpHeader headers[] = {
        {STR("Content-Type"), STR("application/json")},
        {STR("X-Vault-Request"), STR("true")},
        {STR("X-Vault-Token"), json_get_str(client->options, "token")},
        {STR("X-Vault-Namespace"), json_get_str(client->options, "namespace")},
    };
    const Str url = web_client_url(call->arena, json_get_str(client->options, "address"),
                                   str_concat(call->arena, STR("/v1/"), path));
    const HttpCall request = {"PUT",
                              url,
                              headers,
                              COUNT_OF(headers),
                              json_to_text(call->arena, body),
                              .proxy = json_get_str(client->options, "proxy_address")};
    return error_context(web_client_retry(call, try_write, &(Write){request, out}), "the transit server");
}

static RESULT use_key(const KmsCall *call, const char *operation, const Json *body, const Json **data)
{
    const TransitClient *client = call->client;
    Str mount = str_trim_byte(json_get_str(client->options, "mount_path"), '/');
    if (mount.len == 0)
        mount = STR("transit");
    Buf path = buf_new(call->arena);
    for (Str segment; str_next(&mount, '/', &segment);)
        buf_format(&path, "%s/", url_encode(call->arena, segment).ptr);
    buf_format(&path, "%s/%s", operation, url_encode(call->arena, json_get_str(call->key, "name")).ptr);
    const Json *reply = NULL;
    GUARD(transit_client_write(call, buf_str(&path), body, &reply));
    *data = json_get(reply, "data");
    return OK;
}

static Json *new_body(const KmsCall *call, const char *name, Str bytes)
{
    Json *body = json_new_object(call->arena);
    json_set_str(body, name, base64_encode(call->arena, bytes, BASE64_STANDARD));
    return body;
}

static void set_version(const KmsCall *call, Json *body)
{
    int64_t version = 0;
    if (str_to_int(json_get_str(call->key, "version"), &version))
        json_set_int(body, "key_version", version);
}

/*
 * A key that names its version takes and gives bare bytes. One that follows the newest version keeps the "vault:vN:"
 * prefix.
 */

static Str with_version(const KmsCall *call, Str bytes, Base64Form form)
{
    const Str version = json_get_str(call->key, "version");
    if (version.len == 0)
        return bytes;
    return str_format(call->arena, "vault:v%.*s:%s", STR_ARG(version), base64_encode(call->arena, bytes, form).ptr);
}

static RESULT without_version(const KmsCall *call, Str text, Base64Form form, Str *out)
{
    const Str prefix = with_version(call, STR_EMPTY, form);
    *out = text;
    if (!str_starts(text, STR("vault:v")) || !str_starts(text, prefix))
        return MALFORMED_REPLY;
    return prefix.len == 0 || base64_decode(call->arena, str_from(text, prefix.len), form, out) ? OK : MALFORMED_REPLY;
}

static RESULT transit_encrypt(const KmsCall *call, Str plaintext, Str associated, Str *out)
{
    Json *body = new_body(call, "plaintext", plaintext);
    if (associated.len > 0)
        json_set_str(body, "associated_data", base64_encode(call->arena, associated, BASE64_STANDARD));
    set_version(call, body);
    const Json *data = NULL;
    GUARD(use_key(call, "encrypt", body, &data));
    const Str text = json_get_str(data, "ciphertext");
    reply_note_version(call, str_slice(text, strlen("vault:v"), str_find_last_byte(text, ':')));
    return without_version(call, text, BASE64_STANDARD, out);
}

static RESULT transit_decrypt(const KmsCall *call, Str ciphertext, Str associated, Str *out)
{
    Json *body = associated.len > 0 ? new_body(call, "associated_data", associated) : json_new_object(call->arena);
    json_set_str(body, "ciphertext", with_version(call, ciphertext, BASE64_STANDARD));
    const Json *data = NULL;
    GUARD(use_key(call, "decrypt", body, &data));
    return reply_base64(call->arena, data, "plaintext", out);
}

static Json *signing_body(const KmsCall *call, const KmsSigning *signing)
{
    Json *body = new_body(call, "input", signing->input);
    json_set_bool(body, "prehashed", signing->prehashed);
    json_set_str(body, "hash_algorithm", signing->hash);
    json_set_str(body, "signature_algorithm", signing->pkcs1v15 ? STR("pkcs1v15") : STR("pss"));
    json_set_str(body, "salt_length", signing->salt_length);
    json_set_str(body, "marshaling_algorithm", signing->jws ? STR("jws") : STR("asn1"));
    return body;
}

static Base64Form signature_form(const KmsSigning *signing)
{
    return signing->jws ? BASE64_URL_UNPADDED : BASE64_STANDARD;
}

static RESULT transit_sign(const KmsCall *call, const KmsSigning *signing, Str *out)
{
    Json *body = signing_body(call, signing);
    set_version(call, body);
    const Json *data = NULL;
    GUARD(use_key(call, "sign", body, &data));
    return without_version(call, json_get_str(data, "signature"), signature_form(signing), out);
}

static RESULT transit_verify(const KmsCall *call, const KmsSigning *signing, Str signature, bool *is_valid)
{
    Json *body = signing_body(call, signing);
    json_set_str(body, "signature", with_version(call, signature, signature_form(signing)));
    const Json *data = NULL;
    GUARD(use_key(call, "verify", body, &data));
    *is_valid = json_get_bool(data, "valid");
    return json_kind(json_get(data, "valid")) == JSON_BOOL ? OK : MALFORMED_REPLY;
}

static RESULT check_key(UNUSED Arena *arena, const Json *key)
{
    const Str text = json_get_str(key, "version");
    int64_t version = 0;
    ENSURE(text.len == 0 || (str_to_int(text, &version) && version > 0 && text.ptr[0] > '0'), ERR_INVALID,
           "version must be a positive number");
    bool ignored = false;
    return option_bool(key, "disable_prehashing", &ignored);
}

/* A file takes priority over a variable's text, as it does on the command line. */
static Str pem_option(const Json *options, const char *name, const char *file_option)
{
    const Str pem = json_get_str(options, name);
    const bool is_variables = str_eq(pem, kms_variable(kms_option(&KMS_TRANSIT, str_of(name))->variables));
    return is_variables && json_get_str(options, file_option).len > 0 ? STR_EMPTY : pem;
}

static RESULT read_trust(Arena *arena, const Json *options, HttpTrust *out)
{
    *out = (HttpTrust){
        .ca_pem = pem_option(options, "tls_ca_cert_bytes", "tls_ca_cert"),
        .ca_file = json_get_str(options, "tls_ca_cert"),
        .ca_folder = json_get_str(options, "tls_ca_path"),
        .server_names = strlist_split(arena, json_get_str(options, "tls_server_name"), ','),
        .certificate_file = json_get_str(options, "tls_client_cert"),
        .key_file = json_get_str(options, "tls_client_key"),
        .certificate_pem = pem_option(options, "tls_client_cert_bytes", "tls_client_cert"),
        .key_pem = pem_option(options, "tls_client_key_bytes", "tls_client_key"),
    };
    ENSURE((out->certificate_file.len > 0) == (out->key_file.len > 0) &&
               (out->certificate_pem.len > 0) == (out->key_pem.len > 0),
           ERR_INVALID, "both client cert and client key must be provided");
    return option_bool(options, "tls_skip_verify", &out->skips_verification);
}

static RESULT transit_open(Arena *arena, const Json *options, bool as_server, const void **out)
{
    /* A seal may have no token, since it may be behind an agent that adds its own. */
    ENSURE(as_server || json_get_str(options, "token").len > 0, ERR_INVALID, "missing required parameter 'token'");
    GUARD(web_client_check_address(arena, options, "address"));
    HttpTrust trust;
    GUARD(read_trust(arena, options, &trust));
    TransitClient *client = ARENA_NEW(arena, TransitClient);
    ENSURE_ALLOCATED(client);
    client->options = options;
    *out = client;
    return web_client_new(arena, trust, &client->web);
}

static const KmsOption OPTIONS[] = {
    {"address", KMS_REQUIRED | KMS_ADDRESS | KMS_BLOCK_FIRST, "BAO_ADDR"},
    {"token", KMS_SECRET | KMS_BLOCK_FIRST, "BAO_TOKEN"},
    {"namespace", KMS_BLOCK_FIRST, "BAO_NAMESPACE"},
    {"mount_path", 0, "BAO_TRANSIT_SEAL_MOUNT_PATH"},
    {"disable_renewal", KMS_SEAL_ONLY, "BAO_TRANSIT_SEAL_DISABLE_RENEWAL"},
    {"tls_ca_cert", KMS_SEAL_ONLY | KMS_BLOCK_FIRST, "BAO_CACERT"},
    {"tls_client_cert", KMS_SEAL_ONLY | KMS_BLOCK_FIRST, "BAO_CLIENT_CERT"},
    {"tls_client_key", KMS_SEAL_ONLY | KMS_BLOCK_FIRST, "BAO_CLIENT_KEY"},
    {"tls_ca_path", KMS_SEAL_ONLY | KMS_BLOCK_FIRST, "BAO_CAPATH"},
    {"tls_ca_cert_bytes", KMS_BLOCK_FIRST, "BAO_CACERT_BYTES"},
    {"tls_client_cert_bytes", KMS_BLOCK_FIRST, "BAO_CLIENT_CERT_BYTES"},
    {"tls_client_key_bytes", KMS_SECRET | KMS_BLOCK_FIRST, "BAO_CLIENT_KEY_BYTES"},
    {"proxy_address", KMS_SEAL_ONLY | KMS_BLOCK_FIRST, "BAO_PROXY_ADDR,BAO_HTTP_PROXY"},
    {"tls_server_name", KMS_BLOCK_FIRST, "BAO_TLS_SERVER_NAME"},
    {"tls_skip_verify", KMS_BLOCK_FIRST, "BAO_SKIP_VERIFY"},
    {"name", KMS_OF_KEY | KMS_REQUIRED, "BAO_TRANSIT_SEAL_KEY_NAME", "key_name"},
    {"version", KMS_OF_KEY | KMS_REQUIRED | KMS_NOT_FOR_SEAL},
    {"disable_prehashing", KMS_OF_KEY | KMS_NOT_FOR_SEAL},
    {0},
};

const KmsProvider KMS_TRANSIT = {
    "transit", OPTIONS, transit_open, check_key, transit_encrypt, transit_decrypt, transit_sign, transit_verify,
};
