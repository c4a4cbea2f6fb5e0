/* The functions that templates may call. A piped value is the last argument. */
#include <ctype.h>

#include "base/clock.h"
#include "base/crypto/crypto.h"
#include "base/encoding.h"
#include "base/template/tree.h"

#define SHORT_HASH_LENGTH 8

typedef const Json *const *Arguments;

bool template_is_true(const Json *value)
{
    double number = 0;
    return json_as_bool(value) || json_count(value) > 0 || json_as_str(value).len > 0 ||
           (json_to_double(value, &number) && number != 0);
}

static RESULT check_length(size_t length)
{
    ENSURE(length <= TEMPLATE_MAX_LENGTH, ERR_INVALID, "a value is longer than %d bytes", TEMPLATE_MAX_LENGTH);
    return OK;
}

Result template_text(const Json *value, Str *out)
{
    const JsonKind kind = json_kind(value);
    ENSURE(kind == JSON_STRING || kind == JSON_NUMBER || kind == JSON_BOOL, ERR_INVALID,
           "a value is missing, or is not a string, number or boolean");
    *out = kind != JSON_BOOL ? value->text : value->truth ? STR("true") : STR("false");
    return check_length(out->len);
}

static RESULT give_text(Arena *arena, Str text, const Json **out)
{
    *out = json_new_str(arena, text);
    return check_length(text.len);
}

/* Comparing and selecting */

static RESULT are_equal(const Json *a, const Json *b, bool *out)
{
    const bool has_null = json_kind(a) == JSON_NULL || json_kind(b) == JSON_NULL;
    ENSURE(has_null || (a->kind == b->kind && a->kind != JSON_ARRAY && a->kind != JSON_OBJECT), ERR_INVALID,
           "incompatible types for comparison");
    double x = 0;
    double y = 0;
    *out = json_to_double(a, &x) && json_to_double(b, &y) ? x == y : json_same(a, b);
    return OK;
}

static RESULT call_eq(UNUSED Arena *arena, Arguments arguments, size_t count, const Json **out)
{
    bool is_equal = false;
    for (size_t i = 1; i < count && !is_equal; i++)
        GUARD(are_equal(arguments[0], arguments[i], &is_equal));
    *out = json_new_bool(is_equal);
    return OK;
}

static RESULT call_ne(Arena *arena, Arguments arguments, size_t count, const Json **out)
{
    GUARD(call_eq(arena, arguments, count, out));
    *out = json_new_bool(!json_as_bool(*out));
    return OK;
}

static RESULT call_not(UNUSED Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    *out = json_new_bool(!template_is_true(arguments[0]));
    return OK;
}

/* Unlike a field, a key that is missing gives nil. */
static RESULT call_index(UNUSED Arena *arena, Arguments arguments, size_t count, const Json **out)
{
    *out = arguments[0];
    for (size_t i = 1; i < count; i++) {
        int64_t at = 0;
        if (json_kind(*out) == JSON_OBJECT && json_kind(arguments[i]) == JSON_STRING) {
            *out = json_get_key(*out, arguments[i]->text);
            continue;
        }
        ENSURE(json_to_int(arguments[i], &at) && at >= 0 && json_at(*out, (size_t)at) != NULL, ERR_INVALID,
               "there is no such item");
        *out = json_at(*out, (size_t)at);
    }
    return OK;
}

/* Making text */

/* Knows `%s`, `%v`, `%d` and `%%`. */
static RESULT call_printf(Arena *arena, Arguments arguments, size_t count, const Json **out)
{
    Str format;
    GUARD(template_text(arguments[0], &format));
    Buf result = buf_new(arena);
    size_t used = 1;
    Str before;
    for (; str_cut(format, '%', &before, &format); format = str_from(format, 1)) {
        Str value = STR("%");
        if (!str_starts(format, value)) {
            ENSURE(format.len > 0 && str_has_byte(STR("svd"), format.ptr[0]), ERR_INVALID, "unsupported verb");
            ENSURE(used < count, ERR_INVALID, "too few values");
            GUARD(template_text(arguments[used++], &value));
        }
        buf_add(&result, before);
        buf_add(&result, value);
    }
    ENSURE(used == count, ERR_INVALID, "too many values");
    buf_add(&result, before);
    return give_text(arena, buf_str(&result), out);
}

static RESULT call_replace(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    Str from;
    Str to;
    Str rest;
    GUARD(template_text(arguments[0], &from));
    GUARD(template_text(arguments[1], &to));
    GUARD(template_text(arguments[2], &rest));
    ENSURE(from.len > 0, ERR_INVALID, "the text to replace is empty");
    Buf result = buf_new(arena);
    for (size_t at = str_find(rest, from); at != STR_NOT_FOUND; at = str_find(rest, from)) {
        buf_add(&result, str_slice(rest, 0, at));
        buf_add(&result, to);
        rest = str_from(rest, at + from.len);
        GUARD(check_length(result.len));
    }
    buf_add(&result, rest);
    return give_text(arena, buf_str(&result), out);
}

static RESULT hash_in_hex(Arena *arena, Str text, Str *out)
{
    uint8_t hash[SHA256_SIZE];
    GUARD(sha256(text, hash));
    *out = hex_encode(arena, str_bytes(hash, sizeof hash));
    return OK;
}

/* Cuts the text to a length, the last `hash_length` bytes of which are from a hash of what they stand for. */
static RESULT shorten(Arena *arena, Arguments arguments, size_t hash_length, const Json **out)
{
    Str text;
    GUARD(template_text(arguments[1], &text));
    const int64_t length = json_as_int(arguments[0]);
    ENSURE(length > (int64_t)hash_length, ERR_INVALID, "the length must be more than %zu", hash_length);
    if (text.len <= (size_t)length)
        return give_text(arena, text, out);
    const size_t kept = (size_t)length - hash_length;
    Str hash;
    GUARD(hash_in_hex(arena, str_from(text, kept), &hash));
    return give_text(arena, str_concat(arena, str_slice(text, 0, kept), str_slice(hash, 0, hash_length)), out);
}

static RESULT call_truncate(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    return shorten(arena, arguments, 0, out);
}

static RESULT call_truncate_sha256(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    return shorten(arena, arguments, SHORT_HASH_LENGTH, out);
}

static RESULT call_sha256(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    Str text;
    GUARD(template_text(arguments[0], &text));
    GUARD(hash_in_hex(arena, text, &text));
    return give_text(arena, text, out);
}

static RESULT call_lowercase(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    Str text;
    GUARD(template_text(arguments[0], &text));
    return give_text(arena, str_lower(arena, text), out);
}

static RESULT call_hex(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    Str text;
    GUARD(template_text(arguments[0], &text));
    return give_text(arena, hex_encode(arena, text), out);
}

static RESULT call_base64(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    Str text;
    GUARD(template_text(arguments[0], &text));
    return give_text(arena, base64_encode(arena, text, BASE64_STANDARD), out);
}

static RESULT call_uppercase(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    Str text;
    GUARD(template_text(arguments[0], &text));
    Buf upper = buf_new(arena);
    for (size_t i = 0; i < text.len; i++)
        buf_add_byte(&upper, (char)toupper((unsigned char)text.ptr[i]));
    return give_text(arena, buf_str(&upper), out);
}

/* Random values and time */

static RESULT call_random(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    const int64_t length = json_as_int(arguments[0]);
    ENSURE(length > 0, ERR_INVALID, "the length must be more than 0");
    GUARD(check_length((size_t)length));
    Str text;
    GUARD(random_base62(arena, (size_t)length, &text));
    return give_text(arena, text, out);
}

static RESULT call_uuid(Arena *arena, UNUSED Arguments arguments, UNUSED size_t count, const Json **out)
{
    Str text;
    GUARD(random_uuid(arena, &text));
    return give_text(arena, text, out);
}

static RESULT call_unix_time(Arena *arena, UNUSED Arguments arguments, UNUSED size_t count, const Json **out)
{
    return give_text(arena, str_format(arena, "%lld", (long long)(clock_now() / SECOND)), out);
}

static RESULT call_unix_time_millis(Arena *arena, UNUSED Arguments arguments, UNUSED size_t count, const Json **out)
{
    return give_text(arena, str_format(arena, "%lld", (long long)(clock_now() / MILLISECOND)), out);
}

/* A layout in Go's manner: it shows how the time below would be written. */
static RESULT call_timestamp(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    static const Str MODEL = STR_INIT("2006-01-02T15:04:05");
    static const char *const PARTS[] = {"2006", "06", "01", "02", "15", "04", "05"};
    const Str now = time_format(arena, clock_now());
    Buf text = buf_new(arena);
    Str layout;
    GUARD(template_text(arguments[0], &layout));
    while (layout.len > 0) {
        size_t part = 0;
        while (part < COUNT_OF(PARTS) && !str_starts(layout, str_of(PARTS[part])))
            part++;
        const bool is_part = part < COUNT_OF(PARTS);
        ENSURE(is_part || !(isalnum((unsigned char)layout.ptr[0]) && !str_has_byte(STR("TZ"), layout.ptr[0])),
               ERR_INVALID, "a layout may hold only 2006, 06, 01, 02, 15, 04, 05, T, Z and punctuation");
        const Str taken = is_part ? str_of(PARTS[part]) : str_slice(layout, 0, 1);
        buf_add(&text, is_part ? str_slice(str_from(now, str_find(MODEL, taken)), 0, taken.len) : taken);
        layout = str_from(layout, taken.len);
    }
    return give_text(arena, buf_str(&text), out);
}

static const TemplateFunction FUNCTIONS[] = {
    {"and", 1, TEMPLATE_MAX_ARGUMENTS, NULL},
    {"or", 1, TEMPLATE_MAX_ARGUMENTS, NULL},
    {"not", 1, 1, call_not},
    {"eq", 2, TEMPLATE_MAX_ARGUMENTS, call_eq},
    {"ne", 2, 2, call_ne},
    {"index", 1, TEMPLATE_MAX_ARGUMENTS, call_index},
    {"printf", 1, TEMPLATE_MAX_ARGUMENTS, call_printf},
    {"replace", 3, 3, call_replace},
    {"truncate", 2, 2, call_truncate},
    {"truncate_sha256", 2, 2, call_truncate_sha256},
    {"sha256", 1, 1, call_sha256},
    {"lowercase", 1, 1, call_lowercase},
    {"hex", 1, 1, call_hex},
    {"base64", 1, 1, call_base64},
    {"uppercase", 1, 1, call_uppercase},
    {"random", 1, 1, call_random},
    {"uuid", 0, 0, call_uuid},
    {"unix_time", 0, 0, call_unix_time},
    {"unix_time_millis", 0, 0, call_unix_time_millis},
    {"timestamp", 1, 1, call_timestamp},
};

const TemplateFunction *template_function(Str name)
{
    for (const TemplateFunction *function = FUNCTIONS; function < FUNCTIONS + COUNT_OF(FUNCTIONS); function++) {
        if (str_is(name, function->name))
            return function;
    }
    return NULL;
}
