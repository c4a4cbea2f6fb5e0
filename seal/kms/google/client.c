/* Symmetric keys in Google Cloud KMS. */
#include "seal/kms/google/client.h"

#include "base/crc32c.h"
#include "base/encoding.h"

#define KMS_ENDPOINT STR("https://cloudkms.googleapis.com")
#define CAUSES "UNAUTHENTICATED,PERMISSION_DENIED,NOT_FOUND,FAILED_PRECONDITION,INVALID_ARGUMENT,RESOURCE_EXHAUSTED"

/* The parts of a key's name, each after the collection that it is in. */
static const struct {
    const char *collection;
    const char *option;
} KEY_PARTS[] = {
    {"projects", "project"},
    {"locations", "region"},
    {"keyRings", "key_ring"},
    {"cryptoKeys", "crypto_key"},
};

/* In decimal, as the API writes it. */
static Str checksum_of(Arena *arena, Str bytes)
{
    return str_format(arena, "%u", crc32c(bytes));
}

static void set_checked(Arena *arena, Json *body, const char *name, Str bytes)
{
    json_set_str(body, name, base64_encode(arena, bytes, BASE64_STANDARD));
    json_set_key(body, str_format(arena, "%sCrc32c", name), json_new_str(arena, checksum_of(arena, bytes)));
}

/* The API leaves out bytes that are empty, but never their checksum. */
static RESULT get_checked(Arena *arena, const Json *reply, const char *name, Str *out)
{
    *out = STR_EMPTY;
    if (json_get(reply, name) != NULL)
        GUARD(reply_base64(arena, reply, name, out));
    const Str checksum = json_as_str(json_get_key(reply, str_format(arena, "%sCrc32c", name)));
    ENSURE(str_eq(checksum, checksum_of(arena, *out)), ERR_TRANSIENT, "the reply fails its CRC32C check");
    return OK;
}

static Str method_url(const KmsCall *call, const char *method)
{
    const GoogleClient *client = call->client;
    const Str base = kms_option_or_variable(client->options, "endpoint", "CLOUDSDK_API_ENDPOINT_OVERRIDES_CLOUDKMS");
    Buf path = buf_new(call->arena);
    buf_add(&path, STR("/v1"));
    for (size_t i = 0; i < COUNT_OF(KEY_PARTS); i++) {
        const Str part = url_encode(call->arena, json_get_str(call->key, KEY_PARTS[i].option));
        buf_format(&path, "/%s/%.*s", KEY_PARTS[i].collection, STR_ARG(part));
    }
    buf_format(&path, ":%s", method);
    return web_client_url(call->arena, base.len > 0 ? base : KMS_ENDPOINT, buf_str(&path));
}

static RESULT ask_kms(const KmsCall *call, const char *method, const char *name, Str input, Str associated,
                      const Json **out)
{
    const GoogleClient *client = call->client;
    const Json *credentials = NULL;
    GUARD(web_client_credentials(client->web, call, google_find_credentials, &credentials));
    Json *body = json_new_object(call->arena);
    set_checked(call->arena, body, name, input);
    if (associated.len > 0)
        set_checked(call->arena, body, "additionalAuthenticatedData", associated);
    const Str quota_project = json_get_str(credentials, "quota_project_id");
    const HttpHeader headers[] = {
        {STR("Authorization"), str_concat(call->arena, STR("Bearer "), json_get_str(credentials, "access_token"))},
        {STR("Content-Type"), STR("application/json")},
        {STR("X-Goog-User-Project"), quota_project},
    };
    const HttpCall request = {"POST", method_url(call, method), headers, COUNT_OF(headers) - (quota_project.len == 0),
                              json_to_text(call->arena, body)};
    HttpReply reply;
    GUARD(web_client_send(client->web, call, request, &reply));
    const Result answered = web_client_check_status(reply, CAUSES);
    if (reply.status == 401) {
        web_client_forget_credentials(client->web);
        return (Result){ERR_TRANSIENT};
    }
    GUARD(answered);
    return reply_parse(call->arena, reply.body, out);
}

static RESULT try_encrypt(const KmsCall *call, void *context)
{
    const WebCipherJob *job = context;
    const Json *reply = NULL;
    GUARD(error_context(ask_kms(call, "encrypt", "plaintext", job->input, job->associated, &reply), "Cloud KMS"));
    ENSURE(json_get_bool(reply, "verifiedPlaintextCrc32c") &&
               (job->associated.len == 0 || json_get_bool(reply, "verifiedAdditionalAuthenticatedDataCrc32c")),
           ERR_TRANSIENT, "Cloud KMS: the request's CRC32C was not checked");
    const Str version = json_get_str(reply, "name");
    reply_note_version(call, str_from(version, str_find_last_byte(version, '/') + 1));
    return error_context(get_checked(call->arena, reply, "ciphertext", job->out), "Cloud KMS");
}

static RESULT try_decrypt(const KmsCall *call, void *context)
{
    const WebCipherJob *job = context;
    const Json *reply = NULL;
    GUARD(error_context(ask_kms(call, "decrypt", "ciphertext", job->input, job->associated, &reply), "Cloud KMS"));
    return error_context(get_checked(call->arena, reply, "plaintext", job->out), "Cloud KMS");
}

static RESULT google_encrypt(const KmsCall *call, Str plaintext, Str associated, Str *out)
{
    return web_client_retry(call, try_encrypt, &(WebCipherJob){plaintext, associated, out});
}

static RESULT google_decrypt(const KmsCall *call, Str ciphertext, Str associated, Str *out)
{
    return web_client_retry(call, try_decrypt, &(WebCipherJob){ciphertext, associated, out});
}

static RESULT check_key(UNUSED Arena *arena, const Json *key)
{
    for (size_t i = 0; i < COUNT_OF(KEY_PARTS); i++) {
        const Str part = json_get_str(key, KEY_PARTS[i].option);
        ENSURE(part.len > 0 && part.ptr[0] != '.' && !str_has_byte(part, '/'), ERR_INVALID,
               "%s must be a name, not a path", KEY_PARTS[i].option);
    }
    return OK;
}

static RESULT google_open(Arena *arena, const Json *options, bool as_server, const void **out)
{
    GUARD(web_client_check_address(arena, options, "endpoint"));
    GUARD(web_client_check_address(arena, options, "token_endpoint"));
    GoogleClient *client = ARENA_NEW(arena, GoogleClient);
    ENSURE_ALLOCATED(client);
    *client = (GoogleClient){options, as_server};
    const Json *document = NULL;
    if (!as_server)
        GUARD(google_read_document(arena, client, &document));
    *out = client;
    return web_client_new(arena, (HttpTrust){0}, &client->web);
}

static const KmsOption OPTIONS[] = {
    {"credentials", KMS_SECRET | KMS_IDENTITY, "GOOGLE_CREDENTIALS"},
    {"endpoint", KMS_ADDRESS},
    {"token_endpoint", KMS_ADDRESS},
    {"metadata_endpoint", KMS_SEAL_ONLY},
    {"project", KMS_OF_KEY | KMS_REQUIRED, "GOOGLE_PROJECT"},
    {"region", KMS_OF_KEY | KMS_REQUIRED, "GOOGLE_REGION"},
    {"key_ring", KMS_OF_KEY | KMS_REQUIRED, "BAO_GCPCKMS_SEAL_KEY_RING"},
    {"crypto_key", KMS_OF_KEY | KMS_REQUIRED, "BAO_GCPCKMS_SEAL_CRYPTO_KEY"},
    {0},
};

const KmsProvider KMS_GOOGLE = {"gcpckms", OPTIONS, google_open, check_key, google_encrypt, google_decrypt};
