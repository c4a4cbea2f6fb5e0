/* Symmetric keys in AWS KMS. */
#include "seal/kms/aws/client.h"

#include "base/crypto/crypto.h"
#include "base/encoding.h"
#include "base/reader.h"

#define CAUSES                                                                                              \
    "AccessDenied,NotFoundException,DisabledException,KMSInvalidStateException,InvalidCiphertextException," \
    "IncorrectKeyException,InvalidKeyUsageException,ValidationException,ThrottlingException,ExpiredToken,"  \
    "UnrecognizedClientException,InvalidClientTokenId,InvalidSignatureException,SignatureDoesNotMatch"

Str aws_endpoint(const KmsCall *call, const char *service, const char *option, const char *variables, Str region)
{
    const AwsClient *client = call->client;
    Str base = kms_option_or_variable(client->options, option, variables);
    if (base.len == 0)
        base = kms_variable("AWS_ENDPOINT_URL");
    if (base.len == 0)
        base = str_format(call->arena, "%s.%.*s.amazonaws.com%s", service, STR_ARG(region),
                          str_starts(region, STR("cn-")) ? ".cn" : "");
    if (str_find(base, STR("://")) == STR_NOT_FOUND)
        base = str_concat(call->arena, STR("https://"), base);
    return web_client_url(call->arena, base, STR("/"));
}

static bool says(HttpReply reply, Str cause)
{
    return str_find(reply.body, cause) != STR_NOT_FOUND;
}

static RESULT ask_kms(const KmsCall *call, Str target, const Json *body, const Json **out)
{
    const AwsClient *client = call->client;
    const Json *credentials = NULL;
    GUARD(web_client_credentials(client->web, call, aws_find_credentials, &credentials));
    const HttpHeader headers[] = {
        {STR("Content-Type"), STR("application/x-amz-json-1.1")},
        {STR("X-Amz-Target"), target},
    };
    const Str url = aws_endpoint(call, "kms", "endpoint", "AWS_ENDPOINT_URL_KMS", json_get_str(credentials, "Region"));
    HttpCall request = {"POST", url, headers, COUNT_OF(headers), json_to_text(call->arena, body)};
    GUARD(aws_sign(call->arena, credentials, "kms", clock_now(), &request));
    HttpReply reply;
    GUARD(web_client_send(client->web, call, request, &reply));
    /* KMS answers 400 to nearly everything, refused credentials included. */
    const Result answered = web_client_check_status(reply, CAUSES);
    if (failed(answered) && answered.kind != ERR_TRANSIENT && !says(reply, STR("InvalidCiphertextException")))
        web_client_forget_credentials(client->web);
    if (failed(answered))
        return says(reply, STR("ExpiredToken")) ? (Result){ERR_TRANSIENT} : answered;
    return reply_parse(call->arena, reply.body, out);
}

/* KMS shows no versions, but an alias may be moved to another key. */
static RESULT note_version(const KmsCall *call, Str key_arn)
{
    uint8_t digest[SHA256_SIZE];
    GUARD(sha256(key_arn, digest));
    Str bytes = str_bytes(digest, sizeof digest);
    return call->version == NULL || read_big_endian(&bytes, sizeof(uint32_t), call->version) ? OK : MALFORMED_REPLY;
}

static RESULT transform(const KmsCall *call, Str target, const char *from, const char *to, const WebCipherJob *job)
{
    Json *body = json_new_object(call->arena);
    const Str key = json_get_str(call->key, "kms_key_id");
    if (key.len > 0)
        json_set_str(body, "KeyId", key);
    json_set_str(body, from, base64_encode(call->arena, job->input, BASE64_STANDARD));
    if (job->associated.len > 0)
        json_set_str(json_set_object(body, "EncryptionContext"), "associated_data",
                     base64_encode(call->arena, job->associated, BASE64_STANDARD));
    const Json *reply = NULL;
    GUARD(error_context(ask_kms(call, target, body, &reply), "AWS KMS"));
    GUARD(note_version(call, json_get_str(reply, "KeyId")));
    return error_context(reply_base64(call->arena, reply, to, job->out), "AWS KMS");
}

static RESULT try_encrypt(const KmsCall *call, void *job)
{
    return transform(call, STR("TrentService.Encrypt"), "Plaintext", "CiphertextBlob", job);
}

/* Given no key, KMS uses the one that the ciphertext names. */
static RESULT try_decrypt(const KmsCall *call, void *job)
{
    return transform(call, STR("TrentService.Decrypt"), "CiphertextBlob", "Plaintext", job);
}

static RESULT aws_encrypt(const KmsCall *call, Str plaintext, Str associated, Str *out)
{
    return web_client_retry(call, try_encrypt, &(WebCipherJob){plaintext, associated, out});
}

static RESULT aws_decrypt(const KmsCall *call, Str ciphertext, Str associated, Str *out)
{
    return web_client_retry(call, try_decrypt, &(WebCipherJob){ciphertext, associated, out});
}

static RESULT check_key(UNUSED Arena *arena, UNUSED const Json *key)
{
    return OK;
}

static RESULT aws_open(Arena *arena, const Json *options, bool as_server, const void **out)
{
    const bool has_key = json_get_str(options, "access_key").len > 0;
    ENSURE(has_key == (json_get_str(options, "secret_key").len > 0), ERR_INVALID,
           "access_key and secret_key go together");
    ENSURE(has_key || as_server, ERR_INVALID,
           "access_key and secret_key are required: this namespace may not use the server's credentials");
    AwsClient *client = ARENA_NEW(arena, AwsClient);
    ENSURE_ALLOCATED(client);
    *client = (AwsClient){options, as_server};
    *out = client;
    return web_client_new(arena, (HttpTrust){.ca_file = kms_variable("AWS_CA_BUNDLE")}, &client->web);
}

static const KmsOption OPTIONS[] = {
    {"region"},
    {"endpoint", KMS_ADDRESS, "AWS_KMS_ENDPOINT"},
    {"sts_endpoint", KMS_ADDRESS},
    {"access_key", KMS_IDENTITY},
    {"secret_key", KMS_SECRET},
    {"session_token", KMS_SECRET},
    {"role_arn"},
    {"role_session_name"},
    {"web_identity_token_file", KMS_SEAL_ONLY},
    {"shared_creds_filename", KMS_SEAL_ONLY},
    {"shared_creds_profile", KMS_SEAL_ONLY},
    {"container_endpoint", KMS_SEAL_ONLY},
    {"metadata_endpoint", KMS_SEAL_ONLY},
    {"kms_key_id", KMS_OF_KEY | KMS_REQUIRED, "BAO_AWSKMS_SEAL_KEY_ID"},
    {0},
};

const KmsProvider KMS_AWS = {"awskms", OPTIONS, aws_open, check_key, aws_encrypt, aws_decrypt};
