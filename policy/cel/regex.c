#include "policy/cel/regex.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <ctype.h>
#include <pcre2.h>

#include "policy/cel/numbers.h"

#define MAX_REPEAT 1000
#define MAX_NESTING 32 /* PCRE2 compiles groups by recursion */
#define MAX_MATCH_KIB 2048
#define MATCH_STEPS 10

struct Regex {
    const pcre2_code *code;
    uint32_t group_count;
    size_t longest_repeat; /* the most characters that one item can read and then fail */
    size_t weight;         /* what testing one character may cost: large classes are searched from end to end */
};

struct RegexMatcher {
    pcre2_match_context *context;
    pcre2_match_data *data;
    Run *run;
    const Regex *regex;
    size_t position;
};

static void *allocate(size_t size, void *arena)
{
    return arena_alloc(arena, 1, size);
}

static void leave_to_arena(UNUSED void *memory, UNUSED void *arena)
{
}

/* From RE2's syntax to PCRE2's. Most of it is the same; what only PCRE2 has is refused. */

typedef struct {
    Str rest;
    Buf out;
    Regex *regex;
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

static const char *translate_escape(Translator *translator, bool in_class)
{
    const unsigned char letter = peek(translator, 1);
    if (letter >= '0' && letter <= '7')
        return translate_octal(translator);
    if (letter == 'v') {
        buf_add(&translator->out, STR("\\x0B"));
        translator->rest = str_from(translator->rest, 2);
    } else if (letter == 'Q' && !in_class) {
        copy_through(translator, STR("\\E"));
    } else if (str_has_byte(STR("pPx"), (char)letter) && peek(translator, 2) == '{') {
        copy_through(translator, STR("}"));
    } else if (!isalnum(letter) || str_has_byte(STR("aftnrxdDsSwWpP"), (char)letter) ||
               (!in_class && str_has_byte(STR("AbBz"), (char)letter))) {
        copy(translator, 2);
    } else {
        return "invalid escape sequence";
    }
    return NULL;
}

static const char *translate_class(Translator *translator)
{
    const size_t before = translator->rest.len;
    copy(translator, peek(translator, 1) == '^' ? 2 : 1);
    do {
        const char *cause = NULL;
        if (peek(translator, 0) == '\\')
            cause = translate_escape(translator, true);
        else if (str_starts(translator->rest, STR("[:")) && str_find(translator->rest, STR(":]")) != STR_NOT_FOUND)
            copy_through(translator, STR(":]"));
        else
            copy(translator, 1);
        if (cause != NULL)
            return cause;
        if (translator->rest.len == 0)
            return "missing closing ]";
    } while (peek(translator, 0) != ']');
    copy(translator, 1);

    const size_t weight = 1 + (before - translator->rest.len) / 16;
    if (translator->regex->weight < weight)
        translator->regex->weight = weight;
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
        for (end = 2; str_has_byte(STR("imsU-"), (char)peek(translator, end));)
            end++;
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
    copy(translator, length > 0 ? length : 1);
    if (length == 0)
        return NULL;
    if (count > MAX_REPEAT)
        return "invalid repeat count";
    if (translator->regex->longest_repeat < count)
        translator->regex->longest_repeat = count;
    return peek(translator, 0) == '+' ? "invalid nested repetition operator" : NULL;
}

static const char *translate(Translator *translator)
{
    const char *cause = NULL;
    while (cause == NULL && translator->rest.len > 0) {
        if (peek(translator, 0) == '\\')
            cause = translate_escape(translator, false);
        else if (peek(translator, 0) == '[')
            cause = translate_class(translator);
        else if (peek(translator, 0) == '(')
            cause = translate_group(translator);
        else
            cause = translate_other(translator);
    }
    return cause;
}

static const char *describe(int error)
{
    switch (error) {
    case PCRE2_ERROR_MISSING_CLOSING_PARENTHESIS:
        return "missing closing )";
    case PCRE2_ERROR_UNMATCHED_CLOSING_PARENTHESIS:
        return "unexpected )";
    case PCRE2_ERROR_QUANTIFIER_INVALID:
        return "missing argument to repetition operator";
    case PCRE2_ERROR_CLASS_RANGE_ORDER:
        return "invalid character class range";
    case PCRE2_ERROR_PARENTHESES_NEST_TOO_DEEP:
        return "expression nests too deeply";
    case PCRE2_ERROR_PATTERN_TOO_LARGE:
        return "expression too large";
    default:
        return "invalid syntax";
    }
}

const Regex *cel_regex_compile(Arena *arena, Str pattern, const char **cause)
{
    Regex *regex = ARENA_NEW(arena, Regex);
    pcre2_general_context *memory = pcre2_general_context_create(allocate, leave_to_arena, arena);
    pcre2_compile_context *context = memory != NULL ? pcre2_compile_context_create(memory) : NULL;
    *cause = "out of memory";
    if (regex == NULL || context == NULL)
        return NULL;

    regex->weight = 1;
    Translator translator = {.rest = pattern, .out = buf_new(arena), .regex = regex};
    *cause = pattern.len > REGEX_MAX_LENGTH ? "expression too large" : translate(&translator);
    if (*cause != NULL)
        return NULL;

    pcre2_set_newline(context, PCRE2_NEWLINE_LF);
    pcre2_set_parens_nest_limit(context, MAX_NESTING);
    /* The optimisations that are off would scan the text, or the pattern, at a cost that no callout sees. */
    const uint32_t options = PCRE2_UTF | PCRE2_DOLLAR_ENDONLY | PCRE2_ALT_CIRCUMFLEX | PCRE2_DUPNAMES |
                             PCRE2_NEVER_BACKSLASH_C | PCRE2_NEVER_UCP | PCRE2_AUTO_CALLOUT | PCRE2_NO_START_OPTIMIZE |
                             PCRE2_NO_AUTO_POSSESS;
    const Str translated = buf_str(&translator.out);
    int error;
    size_t offset;
    regex->code = pcre2_compile((PCRE2_SPTR)translated.ptr, translated.len, options, &error, &offset, context);
    *cause = describe(error);
    if (regex->code == NULL)
        return NULL;
    pcre2_pattern_info(regex->code, PCRE2_INFO_CAPTURECOUNT, &regex->group_count);
    return regex;
}

size_t cel_regex_group_count(const Regex *regex)
{
    return regex->group_count;
}

/* Called before each item of the pattern. PCRE2's own limit starts afresh at each place in the text. */
static int pay_for_item(pcre2_callout_block *block, void *context)
{
    RegexMatcher *matcher = context;
    const Regex *regex = matcher->regex;
    const size_t advance =
        block->current_position > matcher->position ? block->current_position - matcher->position : 0;
    matcher->position = block->current_position;
    const size_t steps = 1 + (advance + regex->longest_repeat + 1) * regex->weight / 8 + regex->group_count / 16;
    return cel_spend(matcher->run, steps) ? 0 : PCRE2_ERROR_CALLOUT;
}

static RegexMatcher *matcher_of(Run *run)
{
    if (run->matcher != NULL)
        return run->matcher;
    RegexMatcher *matcher = CEL_ARRAY(run, RegexMatcher, 1);
    pcre2_general_context *memory = pcre2_general_context_create(allocate, leave_to_arena, run->arena);
    if (matcher == NULL || memory == NULL)
        return NULL;
    matcher->run = run;
    matcher->context = pcre2_match_context_create(memory);
    matcher->data = pcre2_match_data_create(REGEX_KEPT_GROUPS, memory);
    if (matcher->context == NULL || matcher->data == NULL)
        return NULL;
    pcre2_set_callout(matcher->context, pay_for_item, matcher);
    pcre2_set_heap_limit(matcher->context, MAX_MATCH_KIB);
    return run->matcher = matcher;
}

static bool match_once(RegexScan *scan)
{
    RegexMatcher *matcher = matcher_of(scan->run);
    if (matcher == NULL || scan->from > scan->text.len || !cel_spend(scan->run, MATCH_STEPS))
        return false;
    matcher->regex = scan->regex;
    matcher->position = scan->from;
    const int found =
        pcre2_match(scan->regex->code, (PCRE2_SPTR)(scan->text.len > 0 ? scan->text.ptr : ""), scan->text.len,
                    scan->from, scan->has_matched ? PCRE2_NO_UTF_CHECK : 0, matcher->data, matcher->context);
    if (found < 0) /* giving up must not pass for "no match" */
        return found != PCRE2_ERROR_NOMATCH && cel_stop(scan->run, "regular expression is too complex for this text");

    const size_t *offsets = pcre2_get_ovector_pointer(matcher->data);
    scan->start = offsets[0];
    scan->end = offsets[1];
    for (size_t i = 0; i < REGEX_KEPT_GROUPS; i++) {
        const bool took_part = (found == 0 || i < (size_t)found) && offsets[2 * i] != PCRE2_UNSET;
        scan->groups[i] = took_part ? str_slice(scan->text, offsets[2 * i], offsets[2 * i + 1]) : STR_EMPTY;
    }
    return true;
}

/* As in RE2, an empty match that touches the match before it does not count. */
bool cel_regex_next(RegexScan *scan)
{
    const size_t previous_end = scan->has_matched ? scan->end : STR_NOT_FOUND;
    do {
        if (!match_once(scan))
            return false;
        scan->has_matched = true;
        scan->from = scan->end > scan->start ? scan->end : cel_next_offset(scan->text, scan->end);
    } while (scan->end == previous_end);
    return true;
}
