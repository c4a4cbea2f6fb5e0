#include "engines/tools.h"

#include "base/crypto/digest.h"
#include "base/encoding.h"

#define DEFAULT_RANDOM_BYTES 32

const Field TOOLS_HASH_FIELDS[] = {
    {"input", FIELD_STRING, "The bytes to hash, in base64."},
    {"algorithm", FIELD_STRING, "One of " DIGEST_NAMES ". The default is sha2-256."},
    {"urlalgorithm", FIELD_STRING, "The algorithm, where the path names it."},
    {"format", FIELD_STRING, "How to write the result: hex, the default, or base64."},
    {0},
};

const Field TOOLS_RANDOM_FIELDS[] = {
    {"bytes", FIELD_INT, "How many bytes to return. The default is 32."},
    {"urlbytes", FIELD_STRING, "How many bytes to return, where the path says it."},
    {"source", FIELD_STRING, "platform, seal or all. The bytes come from the platform in each case."},
    {"format", FIELD_STRING, "How to write the result: base64, the default, or hex."},
    {0},
};

static Str field_or(const Request *request, const char *name, Str fallback)
{
    return field_has(request, name) ? field_str(request, name) : fallback;
}

static RESULT answer(const Request *request, Response *response, const char *member, Str default_format, Str bytes)
{
    const Str format = field_or(request, "format", default_format);
    const bool is_hex = str_is(format, "hex");
    ENSURE(is_hex || str_is(format, "base64"), ERR_INVALID,
           "unsupported encoding format; must be \"hex\" or \"base64\"");
    json_set_str(response_data(request, response), member,
                 is_hex ? hex_encode(request->arena, bytes) : base64_encode(request->arena, bytes, BASE64_STANDARD));
    return OK;
}

Result tools_hash(Request *request, Response *response)
{
    Str input;
    ENSURE(base64_decode_vartime(request->arena, field_str(request, "input"), BASE64_STANDARD, &input), ERR_INVALID,
           "unable to decode input as base64");
    const Digest *digest =
        digest_find(field_or(request, "urlalgorithm", field_or(request, "algorithm", STR("sha2-256"))));
    ENSURE(digest != NULL, ERR_INVALID, "unsupported algorithm; must be " DIGEST_NAMES);
    Str sum;
    GUARD(digest_compute(request->arena, digest, input, &sum));
    return answer(request, response, "sum", STR("hex"), sum);
}

static bool is_source(Str name)
{
    return name.len == 0 || str_is(name, "platform") || str_is(name, "seal") || str_is(name, "all");
}

Result tools_random(Request *request, Response *response)
{
    const Str source = field_str(request, "source");
    int64_t count = field_int(request, "bytes", DEFAULT_RANDOM_BYTES);
    const bool has_url_count = field_has(request, "urlbytes");
    ENSURE(!has_url_count || str_to_int(field_str(request, "urlbytes"), &count), ERR_INVALID,
           "the byte count in the path is not a number");
    ENSURE(is_source(source) || (!has_url_count && str_to_int(source, &count)), ERR_INVALID,
           "unsupported entropy source; must be \"platform\", \"seal\" or \"all\"");
    ENSURE(count >= 1, ERR_INVALID, "'bytes' cannot be less than 1");
    ENSURE(count <= TOOLS_MAX_RANDOM_BYTES, ERR_INVALID, "'bytes' should be less than %d", TOOLS_MAX_RANDOM_BYTES);

    Str bytes;
    GUARD(random_str(request->arena, (size_t)count, &bytes));
    if (str_is(source, "seal"))
        response_warn(request, response, "no seal/entropy augmentation available, using platform entropy source");
    return answer(request, response, "random_bytes", STR("base64"), bytes);
}
