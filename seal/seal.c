#include "seal/seal.h"

#include "base/crypto/crypto.h"
#include "base/hcl/block_options.h"
#include "base/log.h"
#include "seal/seal_types.h"

#define WRAPPING_PURPOSE STR("coffer root key")
#define COMMON_OPTIONS                                                                                             \
    "name,priority,disabled,timeout,health_check_enabled,health_check_timeout,health_check_interval,health_check_" \
    "interval_unhealthy"
#define DEFAULT_TIMEOUT (15 * SECOND)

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

static RESULT shamir_open(UNUSED Arena *arena, UNUSED const Json *options, UNUSED Seal *seal)
{
    return OK;
}

static const SealType SHAMIR_SEAL = {SHAMIR_TYPE, shamir_open, ""};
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

static RESULT read_role(Arena *arena, const Json *options, Seal *seal)
{
    GUARD(option_text(arena, options, "name", &seal->name));
    ENSURE(seal->name.len <= MAX_SEAL_NAME_LENGTH, ERR_INVALID, "name is longer than %d bytes", MAX_SEAL_NAME_LENGTH);
    seal->is_named = json_get_str(options, "name").len > 0;
    GUARD(option_count(options, "priority", 0, INT32_MAX, &seal->priority));
    return option_bool(options, "disabled", &seal->disabled);
}

/* 0 keeps the default. */
static RESULT read_time(const Json *options, const char *name, Duration fallback, Duration *out)
{
    GUARD(option_duration(options, name, out));
    if (*out == 0)
        *out = fallback;
    return OK;
}

static RESULT read_times(const Json *options, Seal *seal)
{
    Duration check_timeout = 0;
    GUARD(read_time(options, "health_check_timeout", DEFAULT_TIMEOUT, &check_timeout));
    GUARD(read_time(options, "timeout", check_timeout, &seal->timeout));
    GUARD(read_time(options, "health_check_interval_unhealthy", MINUTE, &seal->unhealthy_check_interval));
    bool is_checked = true;
    GUARD(option_bool(options, "health_check_enabled", &is_checked));
    return is_checked ? read_time(options, "health_check_interval", 10 * MINUTE, &seal->check_interval) : OK;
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

    Seal *seal = ARENA_NEW(arena, Seal);
    ENSURE_ALLOCATED(seal);
    *seal = (Seal){.type = type->name, .name = str_of(type->name), .priority = 1};
    GUARD(read_role(arena, options, seal));
    GUARD(read_times(options, seal));
    const Result opened = type->open(arena, options, seal);
    GUARD(opened.kind == ERR_UNAVAILABLE ? seal_defer(arena, type, options, seal) : opened);
    *out = seal;
    return arena_check(arena);
}
