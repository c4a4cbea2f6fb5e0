#include "takeover/format/unseal.h"

#include "base/encoding.h"
#include "takeover/format/go_json.h"
#include "takeover/format/seal_blob.h"

#define SEAL_CONFIG "core/seal-config"
#define STORED_KEYS "core/hsm/barrier-unseal-keys"
#define KEYRING "core/keyring"
#define RECOVERY_CONFIG "core/recovery-config"
#define RECOVERY_KEY "core/recovery-key"

typedef struct {
    Str name;
    Str value; /* empty if the row is absent */
} KeyRow;

static RESULT read_row(Arena *arena, const BaoKeyRows *rows, const char *name, KeyRow *out)
{
    *out = (KeyRow){str_concat(arena, rows->prefix, str_of(name)), STR_EMPTY};
    GUARD(arena_check(arena));
    return rows->read(rows->context, arena, out->name, &out->value);
}

static RESULT in_row(Result result, KeyRow row)
{
    return error_context(result, "OpenBao's row \"%.*s\"", STR_ARG(row.name));
}

static RESULT require_row(Arena *arena, const BaoKeyRows *rows, const char *name, ErrorKind if_absent, KeyRow *out)
{
    GUARD(read_row(arena, rows, name, out));
    ENSURE(out->value.len > 0, if_absent, "OpenBao's row \"%.*s\" is missing", STR_ARG(out->name));
    return OK;
}

static RESULT decode_seal_config(Arena *arena, Str text, BaoSealConfig *out)
{
    const Json *document = NULL;
    GUARD(go_json_parse(arena, text, &document));
    const Str type = json_get_str(document, "type");
    *out = (BaoSealConfig){type.len > 0 ? type : STR(SHAMIR_TYPE),
                           {json_get_int(document, "secret_shares"), json_get_int(document, "secret_threshold")}};
    return OK;
}

Result bao_seal_config_read(Arena *arena, const BaoKeyRows *rows, const BaoKeyring *above, BaoSealConfig *out)
{
    KeyRow row;
    GUARD(require_row(arena, rows, SEAL_CONFIG, ERR_NOT_FOUND, &row));
    Str text = row.value;
    if (above != NULL && failed(bao_record_decrypt(arena, above, row.name, row.value, &text)))
        return in_row((Result){ERR_INVALID}, row);
    GUARD(in_row(decode_seal_config(arena, text, out), row));
    return str_is(out->type, SHAMIR_TYPE) ? in_row(shamir_check_counts(out->shares), row) : OK;
}

/* The stored keys are a JSON array, whose one string is the root key. */
static RESULT decode_root_key(Arena *arena, Str text, Str *out)
{
    const Json *keys = NULL;
    GUARD(json_parse(arena, text, NULL, &keys));
    ENSURE(json_count(keys) == 1 && base64_decode(arena, json_as_str(json_at(keys, 0)), BASE64_STANDARD, out),
           ERR_INVALID, "it does not hold exactly one key");
    return OK;
}

static RESULT open_keyring(Arena *arena, const BaoKeyRows *rows, BaoKeys *keys)
{
    KeyRow row;
    GUARD(require_row(arena, rows, KEYRING, ERR_INVALID, &row));
    return in_row(bao_keyring_open(arena, keys->root_key, row.name, row.value, &keys->keyring), row);
}

static RESULT read_recovery_key(Arena *arena, const BaoKeyRows *rows, BaoKeys *keys)
{
    KeyRow row;
    GUARD(read_row(arena, rows, RECOVERY_KEY, &row));
    if (row.value.len == 0)
        return OK;
    Str key;
    GUARD(in_row(bao_blob_decrypt(arena, keys->seal, row.value, &key), row));
    BaoSealConfig config = {0};
    GUARD(require_row(arena, rows, RECOVERY_CONFIG, ERR_INVALID, &row));
    GUARD(in_row(decode_seal_config(arena, row.value, &config), row));
    if (config.shares.shares == 0) /* no share of it was ever handed out */
        return OK;
    keys->recovery_key = key;
    keys->recovery_shares = config.shares;
    return in_row(shamir_check_counts(config.shares), row);
}

static RESULT unseal_with_block(Arena *arena, const BaoKeyRows *rows, const SealBlock *block, BaoKeys *out)
{
    *out = (BaoKeys){0};
    GUARD(seal_open(arena, block->type, block->options, &out->seal));
    KeyRow row;
    Str text;
    GUARD(require_row(arena, rows, STORED_KEYS, ERR_INVALID, &row));
    GUARD(in_row(bao_blob_decrypt(arena, out->seal, row.value, &text), row));
    GUARD(in_row(decode_root_key(arena, text, &out->root_key), row));
    GUARD(open_keyring(arena, rows, out));
    return read_recovery_key(arena, rows, out);
}

Result bao_unseal_with_blocks(Arena *arena, const BaoKeyRows *rows, const SealBlock *blocks, size_t count, BaoKeys *out)
{
    BaoSealConfig config = {0};
    GUARD(bao_seal_config_read(arena, rows, NULL, &config));
    Result result = FAIL(ERR_INVALID,
                         "OpenBao's store has a seal of the type \"%.*s\", and the configuration has no such seal "
                         "block: use OpenBao's own configuration, and finish a seal migration first",
                         STR_ARG(config.type));
    for (size_t i = 0; i < count && failed(result); i++) {
        if (str_eq_fold(blocks[i].type, config.type))
            result = error_context(unseal_with_block(arena, rows, &blocks[i], out), "cannot unseal with the %.*s seal",
                                   STR_ARG(config.type));
    }
    return result;
}

Result bao_unseal_with_key(Arena *arena, const BaoKeyRows *rows, Str unseal_key, BaoKeys *out)
{
    /* In Vault's oldest stores the shares are those of the root key itself. */
    *out = (BaoKeys){.root_key = unseal_key, .unseal_key = unseal_key};
    KeyRow row;
    GUARD(read_row(arena, rows, STORED_KEYS, &row));
    if (row.value.len > 0) {
        Str text;
        GUARD(error_context(in_row(bao_blob_decrypt_shamir(arena, unseal_key, row.value, &text), row),
                            "the unseal shares are wrong or too few, or a row is damaged"));
        GUARD(in_row(decode_root_key(arena, text, &out->root_key), row));
    }
    return open_keyring(arena, rows, out);
}

Result bao_unseal_with_shares(Arena *arena, const BaoKeyRows *rows, StrList shares, BaoKeys *out)
{
    Str unseal_key;
    GUARD(shamir_combine(arena, shares, &unseal_key));
    return bao_unseal_with_key(arena, rows, unseal_key, out);
}
