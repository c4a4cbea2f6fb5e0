#include "auth/token/token_format.h"

#include "auth/token/envelope.h"
#include "base/encoding.h"

Result token_name_of(Arena *arena, const Namespace *ns, Str text, Str *out)
{
    static const char ALPHABET[] = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
    uint8_t digest[SHA256_SIZE];
    GUARD(hmac_sha256(str_bytes(ns->hash_key, NAME_HASH_KEY_SIZE), text, digest));
    char *name = ARENA_ARRAY(arena, char, TOKEN_RANDOM_LENGTH);
    ENSURE_ALLOCATED(name);
    /* The remainder is slightly uneven, which still leaves more than 136 bits. */
    for (size_t i = 0; i < TOKEN_RANDOM_LENGTH; i++)
        name[i] = ALPHABET[digest[i] % (sizeof(ALPHABET) - 1)];
    *out = str_bytes(name, TOKEN_RANDOM_LENGTH);
    return OK;
}

Str token_accessor(Arena *arena, const Token *token)
{
    const Str accessor = token->accessor.len > 0 ? token->accessor : token->name;
    return accessor.len > 0 ? token_add_namespace(arena, token->ns, accessor) : STR_EMPTY;
}

Result token_lease_id(Arena *arena, const Token *token, Str *out)
{
    *out = token->lease_id;
    if (out->len > 0)
        return OK;
    uint8_t digest[SHA256_SIZE];
    GUARD(sha256(token->name, digest));
    const Str folder = str_concat(arena, str_trim_byte(token->path, '/'), STR("/h"));
    const Str id = str_concat(arena, folder, hex_encode(arena, str_bytes(digest, sizeof(digest))));
    *out = token_add_namespace(arena, token->ns, id);
    return OK;
}

/* The number in a top-level namespace `org_<n>`, or the empty string. */
static Str organization_of(const Namespace *ns)
{
    const Str top = str_slice(ns->path, 0, str_find_byte(ns->path, '/'));
    const Str number = str_without_prefix(top, STR("org_"));
    for (size_t i = 0; i < number.len; i++) {
        if (number.ptr[i] < '0' || number.ptr[i] > '9')
            return STR_EMPTY;
    }
    return number.len < top.len ? number : STR_EMPTY;
}

Result token_generate(Txn *txn, const Namespace *ns, Str *out)
{
    Arena *arena = txn_arena(txn);
    const int64_t cell = txn_host(txn)->cell_id;
    Str random;
    GUARD(random_base62(arena, TOKEN_RANDOM_LENGTH, &random));
    if (cell == 0) {
        *out = token_add_namespace(arena, ns, str_concat(arena, STR(SERVICE_TOKEN_PREFIX), random));
        return arena_check(arena);
    }
    const Str organization = organization_of(ns);
    Buf lines = buf_new(arena);
    buf_format(&lines, "c%lld\n", (long long)cell);
    if (organization.len > 0)
        buf_format(&lines, "o%.*s\n", STR_ARG(organization));
    buf_format(&lines, "n%.*s\nr%.*s", STR_ARG(namespace_id_format(arena, ns->id)), STR_ARG(random));
    *out = str_concat(arena, STR(SERVICE_TOKEN_PREFIX), base64_encode(arena, buf_str(&lines), BASE64_URL_UNPADDED));
    return arena_check(arena);
}

/* The value of a routable token's line, or the empty string. */
static Str routable_line(Arena *arena, Str text, Str letter)
{
    const Str encoded = str_without_prefix(text, STR(SERVICE_TOKEN_PREFIX));
    Str lines;
    if (encoded.len == text.len || encoded.len <= TOKEN_RANDOM_LENGTH ||
        !base64_decode(arena, encoded, BASE64_URL_UNPADDED, &lines))
        return STR_EMPTY;
    for (Str line; str_next(&lines, '\n', &line);) {
        if (str_starts(line, letter))
            return str_from(line, letter.len);
    }
    return STR_EMPTY;
}

NamespaceId token_home(Arena *arena, Str text)
{
    TokenEnvelope envelope;
    if (token_envelope_parse(arena, text, &envelope))
        text = envelope.token;
    Str body;
    NamespaceId id = token_split_namespace(text, &body);
    if (body.len < text.len || namespace_id_parse(routable_line(arena, text, STR("n")), &id))
        return id;
    return (NamespaceId){0};
}

int64_t token_issuing_cell(Arena *arena, Str text)
{
    int64_t cell = 0;
    return str_to_int(routable_line(arena, text, STR("c")), &cell) ? cell : 0;
}
