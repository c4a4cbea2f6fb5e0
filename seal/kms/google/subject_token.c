/* What a client shows to Google to get a token: an assertion of its own, or the token of another issuer. */
#include <openssl/err.h>
#include <openssl/pem.h>

#include "base/crypto/openssl_scope.h"
#include "base/encoding.h"
#include "base/os/file.h"
#include "seal/kms/google/client.h"

#define ASSERTION_SECONDS 3600
#define CLOCK_SKEW_SECONDS 10
#define MAX_RSA_BITS 8192

static RESULT sign_rs256(Arena *arena, Str pem, Str input, Str *out)
{
    SCOPED(BIO_free) BIO *text = BIO_new_mem_buf(pem.ptr, (int)pem.len);
    SCOPED(EVP_PKEY_free) EVP_PKEY *key = text != NULL ? PEM_read_bio_PrivateKey(text, NULL, NULL, "") : NULL;
    ERR_clear_error();
    ENSURE(key != NULL && EVP_PKEY_is_a(key, "RSA") && EVP_PKEY_get_bits(key) <= MAX_RSA_BITS, ERR_INVALID,
           "the service account's private_key is not an RSA key in PEM");
    size_t length = (size_t)EVP_PKEY_get_size(key);
    uint8_t *signature = ARENA_ARRAY(arena, uint8_t, length);
    SCOPED(EVP_MD_CTX_free) EVP_MD_CTX *context = EVP_MD_CTX_new();
    ENSURE(signature != NULL && context != NULL && EVP_DigestSignInit(context, NULL, EVP_sha256(), NULL, key) == 1 &&
               EVP_DigestSign(context, signature, &length, (const uint8_t *)input.ptr, input.len) == 1,
           ERR_INTERNAL, "cannot sign with the service account's key");
    *out = str_bytes(signature, length);
    return OK;
}

static const char *segment(Arena *arena, Str bytes)
{
    return base64_encode(arena, bytes, BASE64_URL_UNPADDED).ptr;
}

Result google_assertion(Arena *arena, const Json *account, Str audience, Str *out)
{
    Json *header = json_new_object(arena);
    json_set_str(header, "alg", STR("RS256"));
    json_set_str(header, "typ", STR("JWT"));
    json_set_str(header, "kid", json_get_str(account, "private_key_id"));
    const int64_t issued = clock_now() / SECOND - CLOCK_SKEW_SECONDS;
    Json *claims = json_new_object(arena);
    json_set_str(claims, "iss", json_get_str(account, "client_email"));
    json_set_str(claims, "scope", GOOGLE_SCOPE);
    json_set_str(claims, "aud", audience);
    json_set_int(claims, "iat", issued);
    json_set_int(claims, "exp", issued + ASSERTION_SECONDS);

    const Str input = str_format(arena, "%s.%s", segment(arena, json_to_text(arena, header)),
                                 segment(arena, json_to_text(arena, claims)));
    Str signature;
    GUARD(sign_rs256(arena, json_get_str(account, "private_key"), input, &signature));
    *out = str_format(arena, "%s.%s", input.ptr, segment(arena, signature));
    return OK;
}

static RESULT fetch_subject(const KmsCall *call, const Json *source, Str *out)
{
    const GoogleClient *client = call->client;
    const Json *given = json_get(source, "headers");
    HttpHeader *headers = ARENA_ARRAY(call->arena, HttpHeader, json_count(given) + 1);
    ENSURE_ALLOCATED(headers);
    HttpCall request = {.url = json_get_str(source, "url"), .headers = headers};
    JSON_EACH_MEMBER (header, given)
        headers[request.header_count++] = (HttpHeader){header->key, json_as_str(header->value)};
    request.direct = !str_starts(request.url, STR("https://"));
    return web_client_fetch(client->web, call, request, "", out);
}

Result google_subject_token(const KmsCall *call, const Json *source, Str *out)
{
    const Str file = json_get_str(source, "file");
    ENSURE(json_get(source, "environment_id") == NULL && (file.len > 0 || json_get(source, "url") != NULL), ERR_INVALID,
           "only a file or a url is supported");
    GUARD(file.len > 0 ? file_read_text(call->arena, file, FILE_DEFAULT_LIMIT, out) : fetch_subject(call, source, out));
    const Json *format = json_get(source, "format");
    if (str_is(json_get_str(format, "type"), "json")) {
        const Json *document = NULL;
        GUARD(json_parse(call->arena, *out, NULL, &document));
        *out = json_as_str(json_get_key(document, json_get_str(format, "subject_token_field_name")));
    }
    *out = str_trim(*out);
    ENSURE(out->len > 0, ERR_INVALID, "it holds no token");
    return OK;
}
