#include "seal/seal.h"

#include "base/crypto.h"
#include "base/log.h"
#include "seal/types.h"

#define WRAPPING_PURPOSE STR("coffer root key")
#define COMMON_OPTIONS "name,priority,disabled"
#define MAX_NAME_LENGTH 128

Result local_key_wrap(Arena *arena, Str key, Str root_key, Str *out)
{
    ENSURE(key.len == AEAD_KEY_SIZE, ERR_INTERNAL, "the seal's key has the wrong length");
    return aead_encrypt(arena, (const uint8_t *)key.ptr, STR_EMPTY, WRAPPING_PURPOSE, root_key, out);
}

Result local_key_unwrap(Arena *arena, Str key, Str ciphertext, Str *out)
{
    ENSURE(key.len == AEAD_KEY_SIZE, ERR_INVALID, "the key has the wrong length");
    return aead_decrypt(arena, (const uint8_t *)key.ptr, WRAPPING_PURPOSE, ciphertext, out);
}

static RESULT shamir_wrap(const Seal *seal, Arena *arena, Str root_key, WrappedKey *out)
{
    out->key_id = seal->key_id;
    return local_key_wrap(arena, *(const Str *)seal->keys, root_key, &out->ciphertext);
}

static RESULT shamir_unwrap(const Seal *seal, Arena *arena, WrappedKey wrapped, Str *out)
{
    return local_key_unwrap(arena, *(const Str *)seal->keys, wrapped.ciphertext, out);
}

static RESULT shamir_open(UNUSED Arena *arena, UNUSED const Json *options, Seal *seal)
{
    static const Str no_key = STR_INIT("");
    seal->wrap = shamir_wrap;
    seal->unwrap = shamir_unwrap;
    seal->keys = &no_key;
    return OK;
}

Seal shamir_seal_with_key(const Seal *seal, const Str *unseal_key)
{
    Seal keyed = *seal;
    keyed.keys = unseal_key;
    return keyed;
}

static const SealType SHAMIR_SEAL = {"shamir", shamir_open, ""};
static const SealType *const TYPES[] = {&SHAMIR_SEAL,  &STATIC_SEAL, &AWSKMS_SEAL,
                                        &GCPCKMS_SEAL, &PKCS11_SEAL, &TRANSIT_SEAL};

static const SealType *find_type(Str name)
{
    for (size_t i = 0; i < COUNT_OF(TYPES); i++) {
        if (str_eq_fold(name, str_of(TYPES[i]->name)))
            return TYPES[i];
    }
    return NULL;
}

static RESULT check_enabled(const Json *options)
{
    const Str text = json_get_str(options, "disabled");
    bool disabled = false;
    ENSURE(text.len == 0 || str_to_bool(text, &disabled), ERR_INVALID, "disabled must be true or false");
    ENSURE(!disabled, ERR_INVALID, "a disabled seal asks for a seal migration, which is not supported");
    return OK;
}

static void warn_of_unknown_options(Arena *arena, const SealType *type, const Json *options)
{
    StrList known = strlist_split(arena, str_format(arena, COMMON_OPTIONS ",%s", type->options), ',');
    strlist_add_all(arena, &known, kms_seal_options(arena, type->name));
    JSON_EACH_MEMBER (option, options) {
        if (!strlist_has(known, option->key))
            log_warn("seal", "the \"%s\" seal ignores the option \"%.*s\"", type->name, STR_ARG(option->key));
    }
}

Result seal_open(Arena *arena, Str type_name, const Json *options, const Seal **out)
{
    const SealType *type = find_type(type_name);
    ENSURE(type != NULL, ERR_INVALID,
           "this type of seal is not supported: use shamir, static, transit, pkcs11, awskms or gcpckms");
    warn_of_unknown_options(arena, type, options);
    GUARD(check_enabled(options));
    const Str name = json_get_str(options, "name");
    ENSURE(name.len <= MAX_NAME_LENGTH, ERR_INVALID, "name is longer than %d bytes", MAX_NAME_LENGTH);

    Seal *seal = ARENA_NEW(arena, Seal);
    ENSURE_ALLOCATED(seal);
    *seal = (Seal){.type = type->name, .name = name.len > 0 ? str_copy(arena, name) : str_of(type->name)};
    GUARD(type->open(arena, options, seal));
    *out = seal;
    return arena_check(arena);
}
