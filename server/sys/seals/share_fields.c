#include "server/sys/seals/share_fields.h"

#include "base/encoding.h"
#include "seal/key_shares.h"

Result share_from_request(const Request *request, Str *out)
{
    const Str text = str_trim(field_str(request, "key"));
    /* Base64 can look like hex, but then has a length that no share has. */
    if (hex_decode(request->arena, text, out) && out->len >= SHARE_MIN_SIZE && out->len <= SHARE_MAX_SIZE)
        return OK;
    ENSURE(base64_decode(request->arena, text, BASE64_STANDARD, out), ERR_INVALID,
           "'key' must be a valid hex or base64 string");
    return OK;
}

ShareCounts share_counts_from_request(const Request *request)
{
    return (ShareCounts){field_int(request, "secret_shares", 0), field_int(request, "secret_threshold", 0)};
}

void shares_to_json(Arena *arena, Json *object, const char *name, StrList shares)
{
    Json *hex = json_new_array(arena);
    Json *base64 = json_new_array(arena);
    STRLIST_EACH (share, shares) {
        json_push(hex, json_new_str(arena, hex_encode(arena, *share)));
        json_push(base64, json_new_str(arena, base64_encode(arena, *share, BASE64_STANDARD)));
    }
    json_set(object, name, hex);
    json_set_key(object, str_format(arena, "%s_base64", name), base64);
}

Result refuse_pgp(const Request *request, const char *field)
{
    const Json *value = field_get(request, field);
    const bool wanted = json_kind(value) == JSON_ARRAY ? json_count(value) > 0 : json_as_str(value).len > 0;
    ENSURE(!wanted, ERR_INVALID, "%s is not supported: Coffer does not encrypt shares or tokens with PGP", field);
    return OK;
}
