#include "auth/token/batch.h"

#include "api/records/areas.h"
#include "auth/token/token_format.h"
#include "base/encoding.h"
#include "base/reader.h"

/* Short enough that no server could draw 2^32 random nonces under one key. */
#define KEY_PERIOD (6 * HOUR)
#define FORMAT_VERSION 1
#define PERIOD_WIDTH 4
#define FIRST_SINGLE_TOKEN_PERIOD ((uint32_t)1 << 31)

typedef struct {
    Str key;
    Time keep_until;
} BatchKey;

static RESULT decode_key(Arena *arena, const Json *document, const void **out)
{
    BatchKey *key = ARENA_NEW(arena, BatchKey);
    ENSURE_ALLOCATED(key);
    key->keep_until = json_get_int(document, "keep_until");
    ENSURE(hex_decode(arena, json_get_str(document, "key"), &key->key) && key->key.len == AEAD_KEY_SIZE, ERR_INTERNAL,
           "a key for batch tokens is malformed");
    *out = key;
    return OK;
}

static const RecordType KEY_RECORD = {.decode = decode_key, .flat = true};

static View keys_view(Txn *txn, const Namespace *ns)
{
    return (View){.txn = txn, .ns = ns, .area = AREA_TOKENS, .prefix = STR("batch-keys/")};
}

static Str key_name(Arena *arena, uint64_t period)
{
    return str_format(arena, "%llu", (unsigned long long)period);
}

/* Keeps the key a period longer than this token needs, so that later tokens with the same lifetime write nothing. */
static RESULT keep_key(View keys, Str name, const BatchKey *before, Str key, Time needed_until)
{
    Arena *arena = txn_arena(keys.txn);
    Task expiry = {.ns = keys.ns, .kind = str_of(BATCH_KEY_EXPIRY_TASK.name), .subject = name};
    if (before != NULL) {
        expiry.due = before->keep_until;
        GUARD(task_queue_remove(keys.txn, &expiry));
    }
    expiry.due = time_add(needed_until, KEY_PERIOD);
    GUARD(task_queue_add(keys.txn, &expiry));

    Json *document = json_new_object(arena);
    json_set_str(document, "key", hex_encode(arena, key));
    json_set_int(document, "keep_until", expiry.due);
    return view_put(keys, &KEY_RECORD, name, document);
}

static RESULT key_for(Txn *txn, const Token *token, uint64_t period, const uint8_t **out)
{
    const View keys = keys_view(txn, token->ns);
    const Str name = key_name(txn_arena(txn), period);
    const BatchKey *stored;
    GUARD(VIEW_GET(keys, &KEY_RECORD, name, &stored));
    if (stored != NULL) {
        *out = (const uint8_t *)stored->key.ptr;
        if (stored->keep_until >= token->expires)
            return OK;
    } else {
        uint8_t *fresh = ARENA_ARRAY(txn_arena(txn), uint8_t, AEAD_KEY_SIZE);
        ENSURE_ALLOCATED(fresh);
        GUARD(random_bytes(fresh, AEAD_KEY_SIZE));
        *out = fresh;
    }
    return keep_key(keys, name, stored, str_bytes(*out, AEAD_KEY_SIZE), token->expires);
}

/* A token that may be seen without being committed gets a key of its own, which then is not stored either. */
static RESULT choose_period(Txn *txn, const Token *token, uint64_t *out)
{
    *out = (uint64_t)(txn_now(txn) / KEY_PERIOD);
    for (bool is_shared = txn_is_exposed(txn); is_shared;) {
        uint32_t number = 0;
        const BatchKey *stored;
        GUARD(random_bytes(&number, sizeof number));
        *out = number | FIRST_SINGLE_TOKEN_PERIOD;
        GUARD(VIEW_GET(keys_view(txn, token->ns), &KEY_RECORD, key_name(txn_arena(txn), *out), &stored));
        is_shared = stored != NULL;
    }
    return OK;
}

static Str encode_token(Arena *arena, const Namespace *ns, Str bytes)
{
    const Str body = base64_encode_vartime(arena, bytes, BASE64_URL_UNPADDED);
    return token_add_namespace(arena, ns, str_concat(arena, STR(BATCH_TOKEN_PREFIX), body));
}

Result batch_token_seal(Txn *txn, const Token *token, Str *out)
{
    Arena *arena = txn_arena(txn);
    ENSURE(token->expires != 0, ERR_INTERNAL, "a batch token must expire");
    uint64_t period;
    const uint8_t *key;
    GUARD(choose_period(txn, token, &period));
    GUARD(key_for(txn, token, period, &key));

    /* Only a renewal would need these. */
    Token contents = *token;
    contents.internal = NULL;
    contents.ttl = contents.max_ttl = 0;

    Buf header = buf_new(arena);
    buf_add_byte(&header, FORMAT_VERSION);
    buf_add_big_endian(&header, period, PERIOD_WIDTH);
    Str sealed;
    GUARD(aead_encrypt(arena, key, buf_str(&header), buf_str(&header),
                       json_to_text(arena, token_encode(arena, &contents)), &sealed));
    *out = encode_token(arena, token->ns, sealed);
    return OK;
}

Result batch_token_open(Txn *txn, const Namespace *ns, Str text, Token **out)
{
    *out = NULL;
    Arena *arena = txn_arena(txn);
    Str body;
    Str bytes;
    (void)token_split_namespace(text, &body);
    /* A token has only one encoding, so that the audit log has one hash for it. */
    if (!base64_decode_vartime(arena, str_without_prefix(body, STR(BATCH_TOKEN_PREFIX)), BASE64_URL_UNPADDED, &bytes) ||
        !crypto_equal(encode_token(arena, ns, bytes), text))
        return OK;

    Str rest = bytes;
    uint64_t version;
    uint64_t period;
    if (!read_big_endian(&rest, 1, &version) || version != FORMAT_VERSION ||
        !read_big_endian(&rest, PERIOD_WIDTH, &period))
        return OK;
    const BatchKey *key;
    GUARD(VIEW_GET(keys_view(txn, ns), &KEY_RECORD, key_name(arena, period), &key));
    if (key == NULL)
        return OK;

    Str plaintext;
    const Str header = str_slice(bytes, 0, bytes.len - rest.len);
    const Result opened = aead_decrypt(arena, (const uint8_t *)key->key.ptr, header, rest, &plaintext);
    if (failed(opened))
        return opened.kind == ERR_INVALID ? OK : opened;
    const Json *document;
    GUARD(json_parse(arena, plaintext, NULL, &document));
    GUARD(token_decode(arena, document, out));
    (*out)->ns = ns;
    (*out)->type = TOKEN_TYPE_BATCH;
    return OK;
}

static RESULT drop_key(Txn *txn, const Task *task, bool *again)
{
    *again = false;
    const View keys = keys_view(txn, task->ns);
    const BatchKey *key;
    GUARD(VIEW_GET(keys, &KEY_RECORD, task->subject, &key));
    return key != NULL && key->keep_until <= txn_now(txn) ? view_delete(keys, &KEY_RECORD, task->subject) : OK;
}

const TaskKind BATCH_KEY_EXPIRY_TASK = {.name = "batch-key-expiry", .run = drop_key};
