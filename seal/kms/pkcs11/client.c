/* Keys on a PKCS#11 token. */
#include "seal/kms/pkcs11/client.h"

#include <stdatomic.h>

#include "base/encoding.h"

typedef struct {
    const Json *options;
    Duration opened_at;
    atomic_bool *pin_is_wrong; /* it is then never sent again: a token locks itself after a few tries */
} Pkcs11Client;

bool pkcs11_parse_number(Str text, CK_ULONG *out)
{
    const Str digits = str_without_prefix(text, STR("0x"));
    const int base = digits.len < text.len ? 16 : 10;
    CK_ULONG number = 0;
    for (size_t i = 0; i < digits.len; i++) {
        const int digit = hex_digit(digits.ptr[i]);
        if (digit < 0 || digit >= base || __builtin_mul_overflow(number, base, &number) ||
            __builtin_add_overflow(number, digit, &number))
            return false;
    }
    if (digits.len > 0)
        *out = number;
    return digits.len > 0;
}

static RESULT run(const KmsCall *call, Pkcs11Task task, Str *out)
{
    const Pkcs11Client *client = call->client;
    if (!*client->pin_is_wrong) {
        task.options = client->options;
        task.opened_at = client->opened_at;
        task.key = call->key;
        const Result result = pkcs11_run(call, &task, out);
        if (result.kind != ERR_DENIED)
            return error_context(result, "PKCS#11");
        *client->pin_is_wrong = true;
    }
    return FAIL(ERR_INVALID, "PKCS#11: the token refused the PIN, which will not be tried again");
}

static RESULT run_encrypt(const KmsCall *call, Str plaintext, Str associated, Str *out)
{
    return run(call, (Pkcs11Task){pkcs11_encrypt, .input = plaintext, .extra = associated}, out);
}

static RESULT run_decrypt(const KmsCall *call, Str ciphertext, Str associated, Str *out)
{
    return run(call, (Pkcs11Task){pkcs11_decrypt, .input = ciphertext, .extra = associated}, out);
}

static RESULT run_sign(const KmsCall *call, const KmsSigning *signing, Str *out)
{
    return run(call, (Pkcs11Task){pkcs11_sign, .signing = *signing}, out);
}

static RESULT run_verify(const KmsCall *call, const KmsSigning *signing, Str signature, bool *is_valid)
{
    Str verdict = STR_EMPTY;
    GUARD(run(call, (Pkcs11Task){pkcs11_verify, .extra = signature, .signing = *signing}, &verdict));
    *is_valid = verdict.len > 0;
    return OK;
}

static RESULT check_key(Arena *arena, const Json *key)
{
    Str id;
    GUARD(pkcs11_key_id(arena, key, &id));
    ENSURE(id.len > 0 || json_get_str(key, "label").len > 0, ERR_INVALID, "the key's label or its ID is required");
    return pkcs11_check_cipher(key);
}

static RESULT pkcs11_open(Arena *arena, const Json *options, UNUSED bool as_server, const void **out)
{
    const Str slot = json_get_str(options, "slot");
    CK_ULONG number = 0;
    bool on_token = false;
    ENSURE(slot.len == 0 || pkcs11_parse_number(slot, &number), ERR_INVALID, "slot must be a number");
    ENSURE(slot.len > 0 || json_get_str(options, "token_label").len > 0 || json_get_str(options, "serial").len > 0,
           ERR_INVALID, "one of slot, token_label and serial is required");
    GUARD(option_bool(options, "disable_software_encryption", &on_token));
    Pkcs11Client *client = ARENA_NEW(arena, Pkcs11Client);
    ENSURE_ALLOCATED(client);
    *client = (Pkcs11Client){options, clock_monotonic(), ARENA_NEW(arena, atomic_bool)};
    *out = client;
    return arena_check(arena);
}

static const KmsOption OPTIONS[] = {
    {"lib", KMS_REQUIRED, "BAO_HSM_LIB"},
    {"slot", 0, "BAO_HSM_SLOT"},
    {"token_label", 0, "BAO_HSM_TOKEN_LABEL"},
    {"serial"},
    {"pin", KMS_REQUIRED | KMS_SECRET, "BAO_HSM_PIN"},
    {"disable_software_encryption"},
    {"label", KMS_OF_KEY, "BAO_HSM_KEY_LABEL", "key_label"},
    {"id", KMS_OF_KEY, "BAO_HSM_KEY_ID", "key_id"},
    {"mechanism", KMS_OF_KEY, "BAO_HSM_MECHANISM"},
    {"rsa_oaep_hash", KMS_OF_KEY, "BAO_HSM_RSA_OAEP_HASH"},
    {0},
};

const KmsProvider KMS_PKCS11 = {
    "pkcs11", OPTIONS, pkcs11_open, check_key, run_encrypt, run_decrypt, run_sign, run_verify,
};
