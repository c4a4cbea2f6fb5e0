/* The routes `sign`, `hmac` and `verify`. */
#include "engines/transit/batch.h"
#include "engines/transit/keys/ciphertext_format.h"
#include "engines/transit/keys/key_pair.h"
#include "engines/transit/keys/use_counts.h"
#include "engines/transit/routes.h"

#define HASH_NAMES "sha1, " DIGEST_NAMES

typedef struct {
    Key key;
    SignOptions options;
    const KeyVersion *version; /* when making, not when verifying */
} SigningJob;

static const Digest SHA1_DIGEST = {"sha1", "SHA1"};

static RESULT take_digest(const Request *request, const Digest **out)
{
    static const char *const FIELDS[] = {"urlalgorithm", "hash_algorithm", "algorithm"};
    Str name = STR_EMPTY;
    for (size_t i = 0; i < COUNT_OF(FIELDS) && name.len == 0; i++)
        name = field_str(request, FIELDS[i]);
    *out = str_is(name, SHA1_DIGEST.name) ? &SHA1_DIGEST : digest_find(name.len > 0 ? name : STR("sha2-256"));
    ENSURE(*out != NULL || str_is(name, "none"), ERR_INVALID, "invalid hash algorithm; must be none, " HASH_NAMES);
    return OK;
}

static RESULT take_salt_length(Str text, int64_t *out)
{
    *out = str_eq_fold(text, STR("hash")) ? SALT_AS_HASH : SALT_AUTO;
    if (*out == SALT_AS_HASH || text.len == 0 || str_eq_fold(text, STR("auto")))
        return OK;
    ENSURE(str_to_int(text, out) && *out >= SALT_AS_HASH, ERR_INVALID,
           "salt length is invalid; must be auto, hash or a number of bytes");
    return OK;
}

static RESULT take_options(const Request *request, const KeyType *type, SignOptions *out)
{
    const Str scheme = field_str(request, "signature_algorithm");
    const Str marshaling = field_str(request, "marshaling_algorithm");
    *out = (SignOptions){
        .is_prehashed = field_bool(request, "prehashed", false),
        .is_pkcs1 = str_is(scheme, "pkcs1v15"),
        .is_jws = str_is(marshaling, "jws"),
    };
    GUARD(take_digest(request, &out->digest));
    GUARD(take_salt_length(field_str(request, "salt_length"), &out->salt_length));
    ENSURE(out->is_jws || marshaling.len == 0 || str_is(marshaling, "asn1"), ERR_INVALID,
           "invalid marshaling type; must be asn1 or jws");
    ENSURE_WRAPPED(out->is_pkcs1 || scheme.len == 0 || str_is(scheme, "pss") || type->family != FAMILY_RSA, ERR_INVALID,
                   "unsupported rsa signature algorithm; must be pss or pkcs1v15");
    ENSURE(out->digest != NULL || (out->is_prehashed && out->is_pkcs1) || type->family == FAMILY_ED25519, ERR_INVALID,
           "hash_algorithm=none requires both prehashed=true and signature_algorithm=pkcs1v15");
    return OK;
}

static Base64Form form_of(const SigningJob *job)
{
    return job->options.is_jws ? BASE64_URL_UNPADDED : BASE64_STANDARD;
}

/* Outside a batch, a missing input is taken as the empty one. */
static RESULT open_item(const Batch *batch, const SigningJob *job, const Json *item, KeyUse *use, Str *input)
{
    *use = (KeyUse){batch->request, &job->key, job->version};
    ENSURE(batch->is_single || json_get(item, "input") != NULL, ERR_INVALID, "missing input");
    GUARD(batch_bulk_bytes(batch->request->arena, item, "input", input));
    return batch_bytes(batch->request->arena, item, "context", &use->context);
}

static RESULT choose_version(const Request *request, const char *purpose, SigningJob *job)
{
    KeyUse use = {request, &job->key};
    GUARD(ciphertext_choose_version(&use, purpose, field_int(request, "key_version", 0)));
    job->version = use.version;
    return OK;
}

static RESULT sign_item(const Batch *batch, const void *context, const Json *item, Json *result)
{
    const SigningJob *job = context;
    KeyUse use;
    Str input;
    Str signature;
    json_set_int(result, "key_version", 0);
    GUARD(open_item(batch, job, item, &use, &input));
    GUARD(error_wrapped(job->key.type->operations->sign(&use, &job->options, input, &signature)));
    json_set_int(result, "key_version", use.version->number);
    json_set_str(result, "signature",
                 ciphertext_format(batch->request->arena, use.version->number, signature, form_of(job)));
    if (job->key.kdf != KDF_NONE) {
        Str public_key;
        GUARD(pair_show_public(&use, &public_key));
        json_set_str(result, batch->is_single ? "public_key" : "publickey", public_key);
    }
    return use_counts_add(&use, KEY_USE_SIGN);
}

static RESULT compute_hmac(const KeyUse *use, const Digest *digest, Str input, Str *out)
{
    const Str key = use->version->hmac_key;
    uint8_t *mac = arena_alloc(use->request->arena, EVP_MAX_MD_SIZE, 1);
    ENSURE_SSL(mac != NULL && EVP_Q_mac(NULL, "HMAC", NULL, digest->openssl_name, NULL, key.ptr, key.len,
                                        str_data(input), input.len, mac, EVP_MAX_MD_SIZE, &out->len) != NULL,
               ERR_INTERNAL, "HMAC failed");
    out->ptr = (const char *)mac;
    return OK;
}

static RESULT hmac_item(const Batch *batch, const void *context, const Json *item, Json *result)
{
    const SigningJob *job = context;
    KeyUse use;
    Str input;
    Str mac;
    ENSURE(json_kind(json_get(item, "input")) != JSON_NULL, ERR_INVALID, "missing input for HMAC");
    GUARD(open_item(batch, job, item, &use, &input));
    GUARD(compute_hmac(&use, job->options.digest, input, &mac));
    json_set_str(result, "hmac", ciphertext_format(batch->request->arena, use.version->number, mac, BASE64_STANDARD));
    return use_counts_add(&use, KEY_USE_HMAC);
}

static RESULT verify_signature_item(const Batch *batch, const void *context, const Json *item, Json *result)
{
    const SigningJob *job = context;
    KeyUse use;
    Str input;
    Str signature;
    bool is_valid = false;
    json_set_bool(result, "valid", false);
    GUARD(open_item(batch, job, item, &use, &input));
    GUARD(ciphertext_parse(&use, "signature", json_get_str(item, "signature"), &signature));
    ENSURE(base64_decode_vartime(batch->request->arena, signature, form_of(job), &signature), ERR_INVALID,
           "invalid base64 signature value");
    GUARD(job->key.type->operations->verify(&use, &job->options, input, signature, &is_valid));
    json_set_bool(result, "valid", is_valid);
    return is_valid ? use_counts_add(&use, KEY_USE_VERIFY) : OK;
}

static RESULT verify_hmac_item(const Batch *batch, const void *context, const Json *item, Json *result)
{
    const SigningJob *job = context;
    KeyUse use;
    Str input;
    Str sent;
    Str mac;
    GUARD(open_item(batch, job, item, &use, &input));
    GUARD(ciphertext_parse(&use, "HMAC", json_get_str(item, "hmac"), &sent));
    ENSURE(base64_decode_vartime(batch->request->arena, sent, BASE64_STANDARD, &sent), ERR_INVALID,
           "unable to decode verification HMAC as base64");
    GUARD(compute_hmac(&use, job->options.digest, input, &mac));
    const bool is_valid = crypto_equal(sent, mac);
    if (is_valid || batch->is_single) /* OpenBao's batches leave `false` out */
        json_set_bool(result, "valid", is_valid);
    return is_valid ? use_counts_add(&use, KEY_USE_VERIFY) : OK;
}

static const Field ITEM_FIELDS[] = {
    {"input", FIELD_STRING}, {"context", FIELD_STRING}, {"signature", FIELD_STRING}, {"hmac", FIELD_STRING}, {0},
};

static RESULT sign(Request *request, Response *response)
{
    SigningJob job = {0};
    Batch batch;
    GUARD(transit_named_key(request, "signing key not found", &job.key));
    GUARD(error_wrapped(key_require_usable(&job.key)));
    const KeyType *type = job.key.type;
    ENSURE(type->operations->sign != NULL, ERR_INVALID, "key type %s does not support signing", type->name);
    GUARD(take_options(request, type, &job.options));
    GUARD(error_wrapped(choose_version(request, "signing", &job)));
    GUARD(batch_open(request, ITEM_FIELDS, &batch));
    return batch_run(&batch, sign_item, &job, response, NULL);
}

static RESULT open_hmac_job(const Request *request, SigningJob *job)
{
    GUARD(transit_usable_key(request, NO_SUCH_KEY, &job->key));
    GUARD(take_digest(request, &job->options.digest));
    ENSURE(job->options.digest != NULL, ERR_INVALID, "algorithm cannot be none");
    return OK;
}

static RESULT make_hmac(Request *request, Response *response)
{
    SigningJob job = {0};
    Batch batch;
    GUARD(open_hmac_job(request, &job));
    GUARD(choose_version(request, "HMAC", &job));
    GUARD(batch_open(request, ITEM_FIELDS, &batch));
    return batch_run(&batch, hmac_item, &job, response, NULL);
}

static size_t count_with(const Batch *batch, const char *member)
{
    size_t count = 0;
    JSON_EACH_ITEM (item, batch->items)
        count += json_kind(json_get(item, member)) != JSON_NULL;
    return count;
}

static RESULT verifies_signatures(const Batch *batch, bool *out)
{
    const size_t signatures = count_with(batch, "signature");
    const size_t hmacs = count_with(batch, "hmac");
    *out = signatures > 0;
    if (batch->is_single) {
        ENSURE(signatures + hmacs > 0, ERR_INVALID, "neither a 'signature' nor an 'hmac' were given to verify");
        return OK;
    }
    ENSURE(signatures + hmacs > 0, ERR_INVALID, "no batch_input elements have 'signature' or 'hmac'");
    ENSURE(signatures == 0 || hmacs == 0, ERR_INVALID,
           "elements of batch_input must all provide 'signature' or all provide 'hmac'");
    ENSURE(signatures + hmacs == json_count(batch->items), ERR_INVALID, "some elements of batch_input are missing '%s'",
           *out ? "signature" : "hmac");
    return OK;
}

static RESULT verify(Request *request, Response *response)
{
    SigningJob job = {0};
    Batch batch;
    bool has_signatures = false;
    GUARD(batch_open(request, ITEM_FIELDS, &batch));
    GUARD(verifies_signatures(&batch, &has_signatures));
    if (!has_signatures) {
        GUARD(open_hmac_job(request, &job));
        return batch_run(&batch, verify_hmac_item, &job, response, NULL);
    }
    GUARD(transit_usable_key(request, "signature verification key not found", &job.key));
    const KeyType *type = job.key.type;
    ENSURE(type->operations->verify != NULL, ERR_INVALID, "key type %s does not support verification", type->name);
    GUARD(take_options(request, type, &job.options));
    return batch_run(&batch, verify_signature_item, &job, response, NULL);
}

#define HASH_HELP "One of " HASH_NAMES ". The default is sha2-256."
#define URL_HASH_HELP "The hash algorithm, where the path names it."

static const Field SIGNATURE_FIELDS[] = {
    {"name", FIELD_STRING, "The key's name.", FIELD_NAME},
    {"input", FIELD_STRING, "The message, in base64."},
    {"context", FIELD_STRING, CONTEXT_HELP},
    {"batch_input", FIELD_ANY, BATCH_HELP},
    {"hash_algorithm", FIELD_STRING, HASH_HELP},
    {"algorithm", FIELD_STRING, "An older name of hash_algorithm.", FIELD_DEPRECATED},
    {"urlalgorithm", FIELD_STRING, URL_HASH_HELP},
    {"prehashed", FIELD_BOOL, "The input is the message's hash. Ed25519 ignores this."},
    {"signature_algorithm", FIELD_STRING, "For RSA: pss, the default, or pkcs1v15."},
    {"marshaling_algorithm", FIELD_STRING, "How the signature is written: asn1, the default, or jws."},
    {"salt_length", FIELD_STRING, "For PSS: auto, the default, hash, or a number of bytes."},
    {0},
};

static const Field SIGN_FIELDS[] = {
    {"key_version", FIELD_INT, KEY_VERSION_HELP},
    {0},
};

static const Field VERIFY_FIELDS[] = {
    {"signature", FIELD_STRING, "What sign returned."},
    {"hmac", FIELD_STRING, "What hmac returned."},
    {0},
};

static const Field HMAC_FIELDS[] = {
    {"input", FIELD_STRING, "The message, in base64."},
    {"batch_input", FIELD_ANY, BATCH_HELP},
    {"algorithm", FIELD_STRING, HASH_HELP},
    {"urlalgorithm", FIELD_STRING, URL_HASH_HELP},
    {"key_version", FIELD_INT, KEY_VERSION_HELP},
    {0},
};

#define SIGN_ROUTE "Signs a message.", ROUTE_WRITES_NOTHING, SIGN_FIELDS, SIGNATURE_FIELDS, .write = sign
#define HMAC_ROUTE "Computes a message's HMAC.", ROUTE_WRITES_NOTHING, HMAC_FIELDS, KEY_NAME_FIELDS, .write = make_hmac
#define VERIFY_ROUTE \
    "Checks a signature or an HMAC.", ROUTE_WRITES_NOTHING, VERIFY_FIELDS, SIGNATURE_FIELDS, .write = verify

/* clang-format off */
const Route TRANSIT_SIGNING_ROUTES[] = {
    {"sign/{name}", SIGN_ROUTE},
    {"sign/{name}/{urlalgorithm}", SIGN_ROUTE},
    {"hmac/{name}", HMAC_ROUTE},
    {"hmac/{name}/{urlalgorithm}", HMAC_ROUTE},
    {"verify/{name}", VERIFY_ROUTE},
    {"verify/{name}/{urlalgorithm}", VERIFY_ROUTE},
    {0},
};
/* clang-format on */
