/* The JSON reader: RFC 8259, in one pass, with its limits checked as it goes. */
#include "base/encoding.h"
#include "base/json/json.h"
#include "base/reader.h"

#define REPLACEMENT_CHARACTER 0xFFFD
/* Up to this many members, a search for a repeated key is quicker than an index. */
#define SMALL_OBJECT 48
/* What a value counts towards the memory limit, beside its text. */
#define VALUE_COST 16

typedef struct {
    Arena *arena;
    Str text;
    size_t at;
    size_t max_depth;
    size_t strings_left;
    size_t memory_left;
} Parser;

static RESULT parse_value(Parser *parser, size_t depth, const Json **out);

static RESULT syntax_error(const Parser *parser, const char *cause)
{
    size_t line = 1;
    size_t column = 1;
    for (size_t i = 0; i < parser->at; i++) {
        line += parser->text.ptr[i] == '\n';
        column = parser->text.ptr[i] == '\n' ? 1 : column + 1;
    }
    return FAIL(ERR_INVALID, "line %zu, column %zu: %s", line, column,
                parser->at < parser->text.len ? cause : "unexpected end of JSON input");
}

static RESULT spend_memory(Parser *parser, size_t bytes)
{
    ENSURE(bytes <= parser->memory_left, ERR_TOO_LARGE, "exceeded maximum estimated memory usage");
    parser->memory_left -= bytes;
    return OK;
}

/* The next byte, or -1 at the end. */
static int peek(const Parser *parser)
{
    return parser->at < parser->text.len ? (unsigned char)parser->text.ptr[parser->at] : -1;
}

static bool take(Parser *parser, char byte)
{
    const bool found = peek(parser) == byte;
    parser->at += found;
    return found;
}

static bool take_word(Parser *parser, Str word)
{
    const bool found = str_starts(str_from(parser->text, parser->at), word);
    parser->at += found ? word.len : 0;
    return found;
}

static bool take_digits(Parser *parser)
{
    const size_t start = parser->at;
    while (peek(parser) >= '0' && peek(parser) <= '9')
        parser->at++;
    return parser->at > start;
}

static void skip_space(Parser *parser)
{
    for (int byte = peek(parser); byte == ' ' || byte == '\n' || byte == '\r' || byte == '\t'; byte = peek(parser))
        parser->at++;
}

static bool take_after_space(Parser *parser, char byte)
{
    skip_space(parser);
    return take(parser, byte);
}

/* The value of the \uXXXX at `at`, or -1. */
static int32_t unicode_escape_at(const Parser *parser, size_t at)
{
    const Str escape = str_slice(parser->text, at, at + 6);
    if (escape.len < 6 || !str_starts(escape, STR("\\u")))
        return -1;
    int32_t unit = 0;
    for (size_t i = 2; i < escape.len && unit >= 0; i++)
        unit = hex_digit(escape.ptr[i]) >= 0 ? unit * 16 + hex_digit(escape.ptr[i]) : -1;
    return unit;
}

static RESULT parse_escape(Parser *parser, Buf *out)
{
    int32_t code_point = unicode_escape_at(parser, parser->at);
    if (code_point >= 0) {
        parser->at += 6;
        const int32_t low = unicode_escape_at(parser, parser->at);
        if (code_point >= 0xD800 && code_point < 0xDC00 && low >= 0xDC00 && low < 0xE000) {
            code_point = 0x10000 + (code_point - 0xD800) * 0x400 + (low - 0xDC00);
            parser->at += 6;
        }
        buf_add_code_point(out, (uint32_t)code_point);
        return OK;
    }
    parser->at++;
    const size_t known = str_find_byte(STR("\"\\/bfnrt"), (char)peek(parser));
    if (known == STR_NOT_FOUND)
        return syntax_error(parser, "invalid escape in a string");
    parser->at++;
    buf_add_byte(out, "\"\\/\b\f\n\r\t"[known]);
    return OK;
}

static Str take_plain_run(Parser *parser)
{
    const Str rest = {parser->text.ptr + parser->at, parser->text.len - parser->at};
    const size_t run = json_plain_run(rest);
    parser->at += run;
    return (Str){rest.ptr, run};
}

/* The bytes up to the closing quote: only bad UTF-8 decodes to more. */
static size_t escaped_length(Str rest)
{
    size_t length = 0;
    while (length < rest.len && rest.ptr[length] != '"')
        length += rest.ptr[length] == '\\' ? 2 : 1;
    return length;
}

/* The rest of a string that cannot be used where it stands. */
static RESULT decode_string(Parser *parser, Str start, Str *out)
{
    Buf decoded = buf_new(parser->arena);
    if (!buf_reserve(&decoded, start.len + escaped_length(str_from(parser->text, parser->at))))
        return OUT_OF_MEMORY;
    for (buf_add(&decoded, start); !take(parser, '"'); buf_add(&decoded, take_plain_run(parser))) {
        if (peek(parser) < ' ')
            return syntax_error(parser, "control character in a string");
        if (peek(parser) == '\\') {
            GUARD(parse_escape(parser, &decoded));
            continue;
        }
        Str rest = str_from(parser->text, parser->at);
        uint32_t code_point = REPLACEMENT_CHARACTER;
        parser->at = read_code_point(&rest, &code_point) ? parser->text.len - rest.len : parser->at + 1;
        buf_add_code_point(&decoded, code_point);
    }
    *out = buf_str(&decoded);
    return OK;
}

/* After the opening quote. */
static RESULT parse_string(Parser *parser, Str *out)
{
    ENSURE(parser->strings_left-- > 0, ERR_TOO_LARGE, "exceeded maximum number of strings");
    *out = take_plain_run(parser);
    if (!take(parser, '"'))
        GUARD(decode_string(parser, *out, out));
    return spend_memory(parser, out->len);
}

static RESULT parse_number(Parser *parser, const Json **out)
{
    const size_t start = parser->at;
    (void)take(parser, '-');
    bool valid = take(parser, '0') || take_digits(parser);
    if (valid && take(parser, '.'))
        valid = take_digits(parser);
    if (valid && (take(parser, 'e') || take(parser, 'E'))) {
        (void)(take(parser, '+') || take(parser, '-'));
        valid = take_digits(parser);
    }
    if (!valid)
        return syntax_error(parser, parser->at == start ? "expected a value" : "invalid number");

    Json *number = ARENA_NEW(parser->arena, Json);
    ENSURE_ALLOCATED(number);
    *number = (Json){.kind = JSON_NUMBER, .text = str_slice(parser->text, start, parser->at)};
    *out = number;
    return spend_memory(parser, number->text.len);
}

static RESULT parse_array(Parser *parser, size_t depth, const Json **out)
{
    Json *array = json_new_array(parser->arena);
    *out = array;
    if (take_after_space(parser, ']'))
        return OK;
    do {
        const Json *item = NULL;
        GUARD(parse_value(parser, depth, &item));
        json_push(array, item);
    } while (take_after_space(parser, ','));
    return take(parser, ']') ? OK : syntax_error(parser, "expected ',' or ']'");
}

static RESULT parse_object(Parser *parser, size_t depth, const Json **out)
{
    Json *object = json_new_object(parser->arena);
    ENSURE_ALLOCATED(object);
    *out = object;
    if (take_after_space(parser, '}'))
        return OK;
    do {
        Str key;
        const Json *value = NULL;
        if (!take_after_space(parser, '"'))
            return syntax_error(parser, "expected a key in double quotes");
        GUARD(parse_string(parser, &key));
        if (!take_after_space(parser, ':'))
            return syntax_error(parser, "expected ':'");
        GUARD(parse_value(parser, depth, &value));
        (object->count < SMALL_OBJECT ? json_set_key : json_append)(object, key, value);
    } while (take_after_space(parser, ','));
    if (!take(parser, '}'))
        return syntax_error(parser, "expected ',' or '}'");
    return object->count > SMALL_OBJECT ? json_drop_repeated_keys(object) : OK;
}

static Result parse_value(Parser *parser, size_t depth, const Json **out)
{
    GUARD(spend_memory(parser, VALUE_COST));
    if (take_after_space(parser, '"')) {
        Str text;
        GUARD(parse_string(parser, &text));
        *out = json_new_str(parser->arena, text);
        return OK;
    }
    if (peek(parser) == '{' || peek(parser) == '[') {
        ENSURE(depth < parser->max_depth, ERR_INVALID, "input JSON is nested more than %zu deep", parser->max_depth);
        const bool is_object = parser->text.ptr[parser->at++] == '{';
        return is_object ? parse_object(parser, depth + 1, out) : parse_array(parser, depth + 1, out);
    }
    if (take_word(parser, STR("null")))
        *out = json_new_null();
    else if (take_word(parser, STR("true")))
        *out = json_new_bool(true);
    else if (take_word(parser, STR("false")))
        *out = json_new_bool(false);
    else
        return parse_number(parser, out);
    return OK;
}

/* Without `rest`, nothing may follow the value. */
static RESULT parse_text(Arena *arena, Str text, const JsonLimits *limits, const Json **out, Str *rest)
{
    const JsonLimits given = limits != NULL ? *limits : (JsonLimits){0};
    Parser parser = {
        .arena = arena,
        .text = str_without_prefix(text, STR("\xEF\xBB\xBF")),
        .max_depth = given.max_depth > 0 ? given.max_depth : JSON_MAX_DEPTH,
        .strings_left = given.max_strings > 0 ? given.max_strings : SIZE_MAX,
        .memory_left = given.max_memory > 0 ? given.max_memory : SIZE_MAX,
    };
    ENSURE(!str_starts(text, STR("\xFF\xFE")) && !str_starts(text, STR("\xFE\xFF")), ERR_INVALID,
           "the text is UTF-16: send it as UTF-8");
    const Json *value = NULL;
    GUARD(parse_value(&parser, 0, &value));
    skip_space(&parser);
    if (rest != NULL)
        *rest = str_from(parser.text, parser.at);
    else if (parser.at < parser.text.len)
        return syntax_error(&parser, "more text follows the value");
    *out = value;
    return arena_check(arena);
}

Result json_parse(Arena *arena, Str text, const JsonLimits *limits, const Json **out)
{
    return parse_text(arena, text, limits, out, NULL);
}

Result json_parse_first(Arena *arena, Str text, const Json **out, Str *rest)
{
    return parse_text(arena, text, NULL, out, rest);
}
