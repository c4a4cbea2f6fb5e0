/* The small parsers of text: encodings, times, durations, numbers, addresses, globs and tokens. */
#include <fnmatch.h>

#include "auth/token/envelope.h"
#include "auth/token/token_format.h"
#include "base/encoding.h"
#include "base/net/cidr.h"
#include "base/net/connect.h"
#include "base/net/http_proxy.h"
#include "tests/fuzz/fuzz.h"

static void check_encodings(Arena *arena, Str text)
{
    Str bytes;
    for (Base64Form form = BASE64_STANDARD; form <= BASE64_URL_UNPADDED; form++) {
        CHECK(base64_decode(arena, exact_copy(arena, base64_encode(arena, text, form)), form, &bytes));
        CHECK(str_eq(bytes, text));
        CHECK(!base64_decode(arena, text, form, &bytes) || base64_encode(arena, bytes, form).len <= text.len);
    }
    CHECK(!hex_decode(arena, text, &bytes) || str_eq_fold(hex_encode(arena, bytes), text));
    CHECK(url_decode(arena, exact_copy(arena, url_encode(arena, text)), true, &bytes) && str_eq(bytes, text));
    CHECK(!url_decode(arena, text, true, &bytes) || bytes.len <= text.len);
}

static void check_numbers(Arena *arena, Str text)
{
    int64_t value = 0;
    int64_t again = 0;
    if (time_parse(text, &value))
        CHECK(time_parse(time_format(arena, value), &again) && again == value);
    if (duration_parse(text, &value))
        CHECK(duration_parse(duration_format(arena, value), &again) && again == value);
    if (str_to_int(text, &value))
        CHECK(str_to_int(json_new_int(arena, value)->text, &again) && again == value);
}

static void check_addresses(Arena *arena, Str text, Str other)
{
    Cidr range;
    if (cidr_parse(text, &range))
        CHECK(range.prefix_bits <= 128 && cidr_contains(range, range));
    Str host;
    int64_t port = 0;
    if (!network_split(text, &host, &port))
        return;
    CHECK(host.len < text.len && port >= 0 && port <= UINT16_MAX);
    const Str proxy = proxy_choose(arena, &(ProxySettings){STR("a"), STR("b"), other}, true, host, STR("443"));
    CHECK(proxy.len == 0 || str_is(proxy, "b"));
}

/* The C library is the judge, where its other special characters are absent. */
static void check_glob(Arena *arena, Str pattern, Str text)
{
    const bool matches = str_glob(pattern, text);
    const char *c_pattern = str_copy(arena, pattern).ptr;
    if (strcspn(c_pattern, "?[\\") == pattern.len && !str_has_byte(text, '\0'))
        CHECK(matches == (fnmatch(c_pattern, str_copy(arena, text).ptr, 0) == 0));
}

static void check_token(Arena *arena, Str text)
{
    TokenEnvelope envelope;
    bool is_signed = false;
    if (token_envelope_parse(arena, text, &envelope))
        CHECK(!failed(token_envelope_verify(&envelope, STR("a key that no seed has"), &is_signed)) && !is_signed);
    const NamespaceId home = token_home(arena, text);
    NamespaceId again;
    CHECK(namespace_id_parse(namespace_id_format(arena, home), &again) && memcmp(&home, &again, sizeof home) == 0);
}

void fuzz_one(Arena *arena, Str input)
{
    const Str text = next_part(arena, &input);
    check_encodings(arena, text);
    check_numbers(arena, text);
    check_addresses(arena, text, input);
    check_glob(arena, text, input);
    check_token(arena, text);
    const Str lower = str_lower(arena, text);
    CHECK(str_eq(str_lower(arena, lower), lower) && (!str_is_utf8(text) || str_is_utf8(lower)));
}
