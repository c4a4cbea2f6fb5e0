#include "engines/transit/keys/external_key.h"

#include "api/routes/fields.h"

#define MAX_REFERENCE_LENGTH 1024

static RESULT fetch(const Request *request, Str reference, ExternalKey *out)
{
    GUARD(txn_require_blocking(request->txn));
    return error_context(
        txn_host(request->txn)->external_key(request->txn, request->ns, request->mount, reference, out),
        "failed to fetch external key");
}

Result external_add_version(const Request *request, Key *key, bool is_staged)
{
    KeyVersion version = {.external_ref = field_str(request, "external_key_ref")};
    ENSURE(version.external_ref.len > 0, ERR_INVALID, "must provide external_key_ref to %s policy of type external-key",
           key->latest == 0 ? "create" : "rotate");
    ENSURE(version.external_ref.len <= MAX_REFERENCE_LENGTH, ERR_INVALID, "external_key_ref has at most %d bytes",
           MAX_REFERENCE_LENGTH);
    ExternalKey granted;
    GUARD(fetch(request, version.external_ref, &granted));
    return key_add_version(request->storage, key, &version, is_staged);
}

Result external_check_settings(const Key *key)
{
    ENSURE(key->rotation_period == 0, ERR_INVALID, "cannot enable auto-rotation with external keys");
    ENSURE(!key->is_exportable && !key->allows_backup && !key->is_imported, ERR_INVALID,
           "an external key cannot be imported, exported or backed up");
    return OK;
}

static RESULT generate(UNUSED Txn *txn, UNUSED const Key *key, UNUSED KeyVersion *out)
{
    return FAIL(ERR_INVALID, "a version of an external key needs an external_key_ref");
}

/* The grant is looked up at every use, so taking it back has effect at once. */
static RESULT begin(const KeyUse *use, const KmsProvider **provider, KmsCall *call)
{
    ExternalKey key;
    GUARD(fetch(use->request, use->version->external_ref, &key));
    *provider = key.provider;
    *call = (KmsCall){key.client, key.key, use->request->arena, clock_monotonic() + KMS_DEFAULT_TIMEOUT};
    return OK;
}

static RESULT encrypt(const KeyUse *use, Str plaintext, Str *out)
{
    const KmsProvider *provider = NULL;
    KmsCall call;
    GUARD(begin(use, &provider, &call));
    return error_context(provider->encrypt(&call, plaintext, use->associated, out),
                         "failed to encrypt with external key");
}

static RESULT decrypt(const KeyUse *use, Str ciphertext, Str *out)
{
    const KmsProvider *provider = NULL;
    KmsCall call;
    GUARD(begin(use, &provider, &call));
    return error_context(provider->decrypt(&call, ciphertext, use->associated, out),
                         "failed to decrypt with external key");
}

static KmsSigning signing_of(Arena *arena, const SignOptions *options, Str input)
{
    KmsSigning signing = {
        .input = input,
        .prehashed = options->is_prehashed,
        .hash = options->digest != NULL ? str_of(options->digest->name) : STR("none"),
        .pkcs1v15 = options->is_pkcs1,
        .salt_length = options->salt_length == SALT_AUTO ? STR("auto") : STR("hash"),
        .jws = options->is_jws,
    };
    if (options->salt_length > 0)
        signing.salt_length = str_format(arena, "%lld", (long long)options->salt_length);
    return signing;
}

static RESULT sign(const KeyUse *use, const SignOptions *options, Str input, Str *out)
{
    const KmsProvider *provider = NULL;
    KmsCall call;
    GUARD(begin(use, &provider, &call));
    ENSURE(provider->sign != NULL, ERR_INVALID, "the %s plugin does not sign", provider->name);
    const KmsSigning signing = signing_of(call.arena, options, input);
    return error_context(provider->sign(&call, &signing, out), "failed to sign with external key");
}

static RESULT verify(const KeyUse *use, const SignOptions *options, Str input, Str signature, bool *is_valid)
{
    const KmsProvider *provider = NULL;
    KmsCall call;
    GUARD(begin(use, &provider, &call));
    ENSURE(provider->verify != NULL, ERR_INVALID, "the %s plugin does not verify", provider->name);
    const KmsSigning signing = signing_of(call.arena, options, input);
    return error_context(provider->verify(&call, &signing, signature, is_valid), "failed to verify with external key");
}

const KeyOperations EXTERNAL_OPERATIONS = {generate, encrypt, decrypt, sign, verify};
