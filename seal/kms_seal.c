/* The seals whose key stays in a KMS or an HSM. That key wraps a random one, which wraps the root key: so any size
 * fits, and a wrong answer is noticed. */
#include "base/crypto/crypto.h"
#include "base/os/file.h"
#include "base/reader.h"
#include "seal/direct_decryption.h"
#include "seal/kms/kms.h"
#include "seal/seal_types.h"

#define LENGTH_SIZE 4

typedef struct {
    const KmsProvider *provider;
    const void *client;
    const Json *key;
    Duration timeout;
} KmsSeal;

/* The key that unwraps what `key_id` wrapped, which may be an earlier one than is configured. */
static RESULT key_of(const KmsSeal *kms, Arena *arena, Str key_id, const Json **out)
{
    *out = kms->provider == &KMS_AWS ? NULL : kms->key; /* AWS's ciphertext names its key */
    return kms->provider == &KMS_PKCS11 ? json_parse(arena, key_id, NULL, out) : OK;
}

static RESULT wrap(const Seal *seal, Arena *arena, Str root_key, WrappedKey *out)
{
    const KmsSeal *kms = seal->keys;
    uint64_t version = 0;
    const KmsCall call = {kms->client, kms->key, arena, time_add(clock_monotonic(), kms->timeout), &version};
    uint8_t *bytes = ARENA_ARRAY(arena, uint8_t, AEAD_KEY_SIZE);
    ENSURE_ALLOCATED(bytes);
    GUARD(random_bytes(bytes, AEAD_KEY_SIZE));
    const Str data_key = str_bytes(bytes, AEAD_KEY_SIZE);
    Str outer;
    Str inner;
    Str returned;
    GUARD(kms->provider->encrypt(&call, data_key, STR_EMPTY, &outer));
    /* Leave to encrypt without leave to decrypt would otherwise show only at the next start. */
    GUARD(kms->provider->decrypt(&call, outer, STR_EMPTY, &returned));
    ENSURE(crypto_equal(returned, data_key), ERR_UNAVAILABLE, "the key does not decrypt what it encrypted");
    GUARD(local_key_wrap(arena, data_key, root_key, &inner));

    Buf whole = buf_new(arena);
    buf_add_big_endian(&whole, outer.len, LENGTH_SIZE);
    buf_add(&whole, outer);
    buf_add(&whole, inner);
    Json *key = json_copy_object(arena, kms->key);
    if (version > 0)
        json_set_int(key, "version", (int64_t)version);
    *out = (WrappedKey){.key_id = json_to_text(arena, key), .ciphertext = buf_str(&whole)};
    return arena_check(arena);
}

static RESULT unwrap(const Seal *seal, Arena *arena, WrappedKey wrapped, Str *out)
{
    const KmsSeal *kms = seal->keys;
    KmsCall call = {kms->client, NULL, arena, time_add(clock_monotonic(), kms->timeout)};
    GUARD(key_of(kms, arena, wrapped.key_id, &call.key));
    Str inner = wrapped.ciphertext;
    Str outer;
    Str data_key;
    uint64_t length = 0;
    ENSURE(read_big_endian(&inner, LENGTH_SIZE, &length) && read_bytes(&inner, length, &outer), ERR_INVALID,
           "the wrapped key is damaged");
    GUARD(kms->provider->decrypt(&call, outer, STR_EMPTY, &data_key));
    return local_key_unwrap(arena, data_key, inner, out);
}

Result kms_seal_decrypt(const Seal *seal, Arena *arena, const Json *key_options, Str ciphertext, Str *out)
{
    const KmsSeal *kms = seal->keys;
    const Json *key = key_options != NULL ? json_merge_patch(arena, kms->key, key_options) : kms->key;
    GUARD(arena_check(arena));
    const KmsCall call = {kms->client, kms->provider == &KMS_AWS ? NULL : key, arena,
                          time_add(clock_monotonic(), kms->timeout)};
    return kms->provider->decrypt(&call, ciphertext, STR_EMPTY, out);
}

static const char *name_in_block(const KmsOption *option)
{
    return option->seal_name != NULL ? option->seal_name : option->name;
}

static RESULT resolve_secret(Arena *arena, const KmsOption *option, Str reference, Str *out)
{
    const char *name = name_in_block(option);
    const Result resolved = error_context(file_resolve_value(arena, reference, out), "%s", name);
    if (failed(resolved))
        return file_is_external(reference) ? (Result){ERR_UNAVAILABLE} : resolved;
    /* A variable that is left empty is a common way to leave out what is optional. */
    const bool is_needed = str_starts(reference, STR("file://")) || (option->flags & KMS_REQUIRED) != 0;
    ENSURE(out->len > 0 || !is_needed || !file_is_external(reference), ERR_UNAVAILABLE, "%s: %.*s is empty", name,
           STR_ARG(reference));
    return OK;
}

static RESULT read_option(Arena *arena, const Json *block, const KmsOption *option, Json *into)
{
    const char *name = name_in_block(option);
    Str value = kms_variable(option->variables);
    if (value.len == 0 || ((option->flags & KMS_BLOCK_FIRST) != 0 && json_get_str(block, name).len > 0))
        value = json_get_str(block, name);
    if ((option->flags & KMS_SECRET) != 0 && file_is_reference(value))
        GUARD(resolve_secret(arena, option, value, &value));
    ENSURE(value.len > 0 || (option->flags & KMS_REQUIRED) == 0, ERR_INVALID, "%s is required", name);
    if (value.len > 0)
        json_set_str(into, option->name, str_copy(arena, value));
    return OK;
}

/* Those that name the key, or else those of the client. */
static RESULT read_options(Arena *arena, const Json *block, const KmsProvider *provider, bool of_key, Json *into)
{
    KMS_EACH_OPTION (option, provider) {
        if ((option->flags & KMS_NOT_FOR_SEAL) == 0 && ((option->flags & KMS_OF_KEY) != 0) == of_key)
            GUARD(read_option(arena, block, option, into));
    }
    return OK;
}

StrList kms_seal_options(Arena *arena, const char *type)
{
    const KmsProvider *provider = kms_provider(str_of(type));
    StrList names = {0};
    if (provider == NULL)
        return names;
    KMS_EACH_OPTION (option, provider) {
        if ((option->flags & KMS_NOT_FOR_SEAL) == 0)
            strlist_add(arena, &names, str_of(name_in_block(option)));
    }
    return names;
}

static RESULT start_renewal(Arena *arena, const KmsSeal *kms, const Json *options)
{
    bool is_disabled = false;
    GUARD(option_bool(options, "disable_renewal", &is_disabled));
    return is_disabled || json_get(options, "token") == NULL ? OK : kms_transit_keep_token(arena, kms->client);
}

static RESULT kms_seal_open(Arena *arena, const Json *block, Seal *seal)
{
    KmsSeal *kms = ARENA_NEW(arena, KmsSeal);
    ENSURE_ALLOCATED(kms);
    Json *options = json_new_object(arena);
    Json *key = json_new_object(arena);
    *kms = (KmsSeal){.provider = kms_provider(str_of(seal->type)), .key = key};
    GUARD(read_options(arena, block, kms->provider, true, key));
    seal->key_id = json_to_text(arena, key);
    GUARD(read_options(arena, block, kms->provider, false, options));
    ENSURE(duration_parse(json_get_str(block, "timeout"), &kms->timeout) && kms->timeout >= 0, ERR_INVALID,
           "timeout must be a duration");
    if (kms->timeout == 0)
        kms->timeout = KMS_DEFAULT_TIMEOUT;
    GUARD(kms->provider->check_key(arena, key));
    GUARD(kms->provider->open(arena, options, true, &kms->client));

    seal->automatic = true;
    seal->wrap = wrap;
    seal->unwrap = unwrap;
    seal->keys = kms;
    return kms->provider == &KMS_TRANSIT ? start_renewal(arena, kms, options) : OK;
}

const SealType AWSKMS_SEAL = {"awskms", kms_seal_open, "timeout"};
const SealType GCPCKMS_SEAL = {"gcpckms", kms_seal_open, "timeout"};
const SealType PKCS11_SEAL = {"pkcs11", kms_seal_open, "timeout"};
const SealType TRANSIT_SEAL = {"transit", kms_seal_open, "timeout"};
