/* Most of RE2's syntax is PCRE2's too. What only PCRE2 has is refused, so that a pattern means the same in OpenBao. */
#include "policy/cel/eval/regex_syntax.h"

#include <ctype.h>

#include "base/reader.h"
#include "policy/cel/number_text.h"

#define MAX_REPEAT 1000
#define MAX_COMPILED_SIZE 65536 /* PCRE2's own limit */

typedef struct {
    Str rest;
    Buf out;
    RegexPattern *pattern;
    size_t copies;     /* at most: PCRE2 writes a counted group out in full */
    bool ignores_case; /* anywhere before this place */
} Translator;

static void copy(Translator *translator, size_t count)
{
    buf_add(&translator->out, str_slice(translator->rest, 0, count));
    translator->rest = str_from(translator->rest, count);
}

/* Up to and including `end`, or else all that is left. */
static void copy_through(Translator *translator, Str end)
{
    const size_t at = str_find(translator->rest, end);
    copy(translator, at == STR_NOT_FOUND ? translator->rest.len : at + end.len);
}

static unsigned char peek(const Translator *translator, size_t ahead)
{
    return ahead < translator->rest.len ? (unsigned char)translator->rest.ptr[ahead] : 0;
}

/* In RE2, \v is the vertical tab alone, and \s leaves that out. */
static Str translate_space(char letter, bool in_class)
{
    if (letter == 'v')
        return STR("\\x0B");
    if (letter == 's')
        return in_class ? STR("\\t\\n\\f\\r ") : STR("[\\t\\n\\f\\r ]");
    return in_class ? STR("\\S\\x0B") : STR("[\\S\\x0B]");
}

/* Each of these returns why the pattern is refused, or NULL. */

static const char *translate_octal(Translator *translator)
{
    size_t end = 2;
    while (end < 4 && peek(translator, end) >= '0' && peek(translator, end) <= '7')
        end++;
    if (end == 2 && peek(translator, 1) != '0')
        return "invalid escape sequence"; /* a back-reference */
    buf_format(&translator->out, "\\o{%.*s}", STR_ARG(str_slice(translator->rest, 1, end)));
    translator->rest = str_from(translator->rest, end);
    return NULL;
}

/* RE2 knows categories and scripts. For a script's bare name PCRE2 would also take what is merely used with it. */
static void translate_property(Translator *translator)
{
    copy(translator, peek(translator, 3) == '^' ? 4 : 3);
    const Str name = str_slice(translator->rest, 0, str_find_byte(translator->rest, '}'));
    if ((name.len > 2 && !str_eq_fold(name, STR("Any")) && !str_eq_fold(name, STR("ASCII"))) || str_is(name, "Yi"))
        buf_add(&translator->out, STR("sc:"));
    copy_through(translator, STR("}"));
}

static const char *translate_escape(Translator *translator, bool in_class)
{
    const unsigned char letter = peek(translator, 1);
    if (letter >= '0' && letter <= '7')
        return translate_octal(translator);
    if (str_has_byte(STR("vsS"), (char)letter)) {
        buf_add(&translator->out, translate_space((char)letter, in_class));
        translator->rest = str_from(translator->rest, 2);
    } else if (letter == 'Q' && !in_class) {
        copy_through(translator, STR("\\E"));
    } else if (letter == 'x' && peek(translator, 2) == '{') {
        copy_through(translator, STR("}"));
    } else if (tolower(letter) == 'p' && peek(translator, 2) == '{') {
        translate_property(translator);
    } else if (tolower(letter) == 'p') {
        copy(translator, isalpha(peek(translator, 2)) ? 3 : 2);
    } else if ((!isalnum(letter) && letter < 0x80) || str_has_byte(STR("aftnrxdDwW"), (char)letter) ||
               (!in_class && str_has_byte(STR("AbBz"), (char)letter))) {
        copy(translator, 2);
    } else {
        return "invalid escape sequence";
    }
    return NULL;
}

/* PCRE2 looks up the other case of every code point in a range, and none of those is above the range's end. */
static void pay_for_range(Translator *translator)
{
    Str rest = str_from(translator->rest, 1);
    Str digits;
    uint64_t end = 0;
    uint32_t code_point;
    if (str_starts(rest, STR("\\x{")) && str_cut(str_from(rest, 3), '}', &digits, &rest)) {
        if (!cel_parse_digits(digits, 16, &end) || end > 0x10FFFF)
            return; /* PCRE2 refuses it */
    } else if (read_code_point(&rest, &code_point)) {
        end = code_point;
    }
    translator->pattern->compile_steps += end / 4;
}

/* [:alpha:]. Were anything else let through, PCRE2 would end the class early and read the rest unexamined. */
static const char *translate_named_set(Translator *translator)
{
    size_t end = peek(translator, 2) == '^' ? 3 : 2;
    while (islower(peek(translator, end)))
        end++;
    if (!str_starts(str_from(translator->rest, end), STR(":]")))
        return "invalid character class range";
    copy(translator, end + 2);
    return NULL;
}

static const char *translate_class_item(Translator *translator)
{
    const char *cause = NULL;
    bool is_set = false;
    bool is_negated_set = false;
    if (peek(translator, 0) == '-' && translator->ignores_case)
        pay_for_range(translator);
    if (peek(translator, 0) == '\\') {
        is_set = str_has_byte(STR("dDsSwWpP"), (char)peek(translator, 1));
        is_negated_set = str_has_byte(STR("DSW"), (char)peek(translator, 1));
        cause = translate_escape(translator, true);
    } else if (str_starts(translator->rest, STR("[:")) && str_find(translator->rest, STR(":]")) != STR_NOT_FOUND) {
        is_set = true;
        is_negated_set = peek(translator, 2) == '^';
        cause = translate_named_set(translator);
    } else {
        copy(translator, 1);
    }
    if (is_negated_set) /* beside certain other sets, PCRE2 10.42 would lose its characters past U+00FF */
        buf_add(&translator->out, STR("\\P{ASCII}"));
    if (is_set && read_if(&translator->rest, '-')) /* no range starts at a set, so in [\w-.] it is a hyphen */
        buf_add(&translator->out, STR("\\-"));
    return cause;
}

static const char *translate_class(Translator *translator)
{
    const size_t before = translator->rest.len;
    copy(translator, peek(translator, 1) == '^' ? 2 : 1);
    do {
        const char *cause = translate_class_item(translator);
        if (cause != NULL)
            return cause;
        if (translator->rest.len == 0)
            return "missing closing ]";
    } while (peek(translator, 0) != ']');
    copy(translator, 1);

    const size_t weight = 1 + (before - translator->rest.len) / 16;
    if (translator->pattern->weight < weight)
        translator->pattern->weight = weight;
    return NULL;
}

static const char *translate_group(Translator *translator)
{
    size_t end = 1;
    if (peek(translator, 1) == '*')
        return "missing argument to repetition operator";
    if (peek(translator, 1) == '?') {
        end = peek(translator, 2) == 'P' ? 3 : 2;
        const bool named = peek(translator, end) == '<' && !str_has_byte(STR("=!*"), (char)peek(translator, end + 1));
        for (end = 2; str_has_byte(STR("imsU-"), (char)peek(translator, end)); end++)
            translator->ignores_case |= peek(translator, end) == 'i';
        if (!named && peek(translator, end) != ':' && peek(translator, end) != ')')
            return "invalid or unsupported Perl syntax";
    }
    copy(translator, end);
    return NULL;
}

/* The length of the `*`, `+`, `?` or `{n,m}` that comes next, or 0. */
static size_t measure_repeat(const Translator *translator, uint64_t *largest)
{
    *largest = 0;
    if (str_has_byte(STR("*+?"), (char)peek(translator, 0)))
        return 1;
    if (peek(translator, 0) != '{' || !isdigit(peek(translator, 1)))
        return 0;
    size_t end = 1;
    for (int bound = 0; bound < 2; bound++) {
        const size_t start = end;
        while (isdigit(peek(translator, end)))
            end++;
        if (end > start && !cel_parse_digits(str_slice(translator->rest, start, end), 10, largest))
            *largest = UINT64_MAX;
        if (bound > 0 || peek(translator, end) != ',')
            break;
        end++;
    }
    return peek(translator, end) == '}' ? end + 1 : 0;
}

static const char *translate_other(Translator *translator)
{
    uint64_t count;
    const size_t length = measure_repeat(translator, &count);
    const bool after_group = str_ends(buf_str(&translator->out), STR(")"));
    copy(translator, length > 0 ? length : 1);
    if (length == 0)
        return NULL;
    if (count > MAX_REPEAT)
        return "invalid repeat count";
    if (translator->pattern->longest_repeat < count)
        translator->pattern->longest_repeat = count;
    if (after_group && count > 1 && translator->copies < MAX_COMPILED_SIZE)
        translator->copies *= count;
    return peek(translator, 0) == '+' ? "invalid nested repetition operator" : NULL;
}

const char *cel_regex_translate(Arena *arena, Str text, RegexPattern *out)
{
    *out = (RegexPattern){.weight = 1};
    Translator translator = {.rest = text, .out = buf_new(arena), .pattern = out, .copies = 1};
    const char *cause = NULL;
    while (cause == NULL && translator.rest.len > 0) {
        if (peek(&translator, 0) == '\\')
            cause = translate_escape(&translator, false);
        else if (peek(&translator, 0) == '[')
            cause = translate_class(&translator);
        else if (peek(&translator, 0) == '(')
            cause = translate_group(&translator);
        else
            cause = translate_other(&translator);
    }
    out->text = buf_str(&translator.out);
    const size_t expanded = text.len * translator.copies;
    out->compile_steps += expanded < MAX_COMPILED_SIZE ? expanded : MAX_COMPILED_SIZE;
    return cause;
}
