#include "policy/cel/eval/regex.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include "policy/cel/eval/regex_syntax.h"

#define MAX_NESTING 32 /* PCRE2 compiles groups by recursion */
#define MAX_MATCH_KIB 2048
#define COMPILE_STEPS 100
#define MATCH_STEPS 10
#define TESTS_PER_STEP 8
#define TOO_COMPLEX "regular expression is too complex for this text"

struct Regex {
    const pcre2_code *code;
    uint32_t group_count;
    RegexPattern pattern;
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

static const char *compile(Arena *arena, Regex *regex)
{
    pcre2_general_context *memory = pcre2_general_context_create(allocate, leave_to_arena, arena);
    pcre2_compile_context *context = memory != NULL ? pcre2_compile_context_create(memory) : NULL;
    if (context == NULL)
        return "out of memory";
    pcre2_set_newline(context, PCRE2_NEWLINE_LF);
    pcre2_set_parens_nest_limit(context, MAX_NESTING);
    /* The optimisations that are off would scan the text, or the pattern, at a cost that no callout sees. */
    const uint32_t options = PCRE2_UTF | PCRE2_DOLLAR_ENDONLY | PCRE2_ALT_CIRCUMFLEX | PCRE2_DUPNAMES |
                             PCRE2_NEVER_BACKSLASH_C | PCRE2_NEVER_UCP | PCRE2_AUTO_CALLOUT | PCRE2_NO_START_OPTIMIZE |
                             PCRE2_NO_AUTO_POSSESS;
    const Str translated = regex->pattern.text;
    int error;
    size_t offset;
    regex->code = pcre2_compile((PCRE2_SPTR)translated.ptr, translated.len, options, &error, &offset, context);
    if (regex->code == NULL)
        return describe(error);
    pcre2_pattern_info(regex->code, PCRE2_INFO_CAPTURECOUNT, &regex->group_count);
    return NULL;
}

const Regex *cel_regex_compile(Arena *arena, Str pattern, int64_t *steps_left, const char **cause)
{
    *cause = "expression too large";
    if (pattern.len > REGEX_MAX_LENGTH)
        return NULL;
    *steps_left -= (int64_t)(COMPILE_STEPS + REGEX_STEPS_PER_BYTE * pattern.len);
    Regex *regex = *steps_left >= 0 ? ARENA_NEW(arena, Regex) : NULL;
    if (regex == NULL)
        return NULL;
    *cause = cel_regex_translate(arena, pattern, &regex->pattern);
    *steps_left -= (int64_t)regex->pattern.compile_steps;
    if (*cause == NULL)
        *cause = *steps_left >= 0 ? compile(arena, regex) : "expression too large";
    return *cause == NULL ? regex : NULL;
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
    const size_t tests = (advance + regex->pattern.longest_repeat + 1) * regex->pattern.weight;
    const size_t steps = 1 + tests / TESTS_PER_STEP + regex->group_count / 16;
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
    /* An item is paid for after it has run, so even one that reads all of the text must be within bounds. */
    if (scan->text.len * scan->regex->pattern.weight / TESTS_PER_STEP > CEL_MAX_COST)
        return cel_stop(scan->run, TOO_COMPLEX);
    matcher->regex = scan->regex;
    matcher->position = scan->from;
    const int found =
        pcre2_match(scan->regex->code, (PCRE2_SPTR)(scan->text.len > 0 ? scan->text.ptr : ""), scan->text.len,
                    scan->from, scan->has_matched ? PCRE2_NO_UTF_CHECK : 0, matcher->data, matcher->context);
    if (found < 0) /* giving up must not pass for "no match" */
        return found != PCRE2_ERROR_NOMATCH && cel_stop(scan->run, TOO_COMPLEX);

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
