/* `matches` and the regex extension. */
#include <ctype.h>

#include "policy/cel/eval/functions.h"
#include "policy/cel/eval/regex.h"

static const CelType OPTIONAL_STRING = {.kind = CEL_OPTIONAL, .item = T_STRING};

/* Readies a scan of the first argument for the second. False, leaving an error, if that is no pattern. */
static bool start_scan(const Call *call, RegexScan *scan, CelValue *error)
{
    *scan = (RegexScan){.run = call->run, .regex = call->node->regex, .text = call->args[0].text};
    const char *cause = NULL;
    if (scan->regex == NULL)
        scan->regex = cel_regex_compile(call->run->arena, call->args[1].text, &call->run->steps_left, &cause);
    if (scan->regex == NULL)
        *error = cel_error(call->run, "error parsing regexp: %s", cause);
    return scan->regex != NULL;
}

static CelValue matches(const Call *call)
{
    RegexScan scan;
    CelValue error;
    return start_scan(call, &scan, &error) ? cel_bool(cel_regex_next(&scan)) : error;
}

/* What the pattern's one group, or else the whole of it, matches. The variant is true for all matches. */
static CelValue extract(const Call *call)
{
    RegexScan scan;
    CelValue error;
    if (!start_scan(call, &scan, &error))
        return error;
    const size_t group = cel_regex_group_count(scan.regex);
    if (group > 1)
        return CEL_ERROR_OF("regular expression has more than one capturing group");

    ListBuilder found = {0};
    while (cel_regex_next(&scan)) {
        if (group == 0 || scan.groups[group].len > 0)
            cel_push(call->run, &found, cel_string(scan.groups[group]));
        if (!call->variant)
            break;
    }
    return call->variant ? cel_list(found.items, found.count) : cel_optional(found.items);
}

/* Adds the replacement, in which \0 to \9 are groups and \\ is a backslash. False if it has another escape. */
static bool add_replacement(const RegexScan *scan, Str replacement, Buf *out)
{
    Str plain;
    for (; str_cut(replacement, '\\', &plain, &replacement); replacement = str_from(replacement, 1)) {
        const int escaped = replacement.len > 0 ? (unsigned char)replacement.ptr[0] : 0;
        if (escaped != '\\' && (!isdigit(escaped) || (size_t)(escaped - '0') > cel_regex_group_count(scan->regex)))
            return false;
        cel_append(scan->run, out, plain);
        cel_append(scan->run, out, escaped == '\\' ? STR("\\") : scan->groups[escaped - '0']);
    }
    cel_append(scan->run, out, plain);
    return true;
}

static CelValue replace(const Call *call)
{
    RegexScan scan;
    CelValue error;
    if (!start_scan(call, &scan, &error))
        return error;
    Buf out = buf_new(call->run->arena);
    size_t copied = 0;
    for (uint64_t left = cel_count_limit(call, 3); left > 0 && cel_regex_next(&scan); left--) {
        cel_append(call->run, &out, str_slice(scan.text, copied, scan.start));
        if (!add_replacement(&scan, call->args[2].text, &out))
            return CEL_ERROR_OF("invalid replacement string: \\ must be followed by \\ or the number of a group");
        copied = scan.end;
    }
    cel_append(call->run, &out, str_from(scan.text, copied));
    return cel_string(buf_str(&out));
}

const Overload CEL_REGEX_FUNCTIONS[] = {
    {"matches", EITHER, {T_STRING, T_STRING}, T_BOOL, matches, .takes_pattern = true},
    {"regex.extract", GLOBAL, {T_STRING, T_STRING}, &OPTIONAL_STRING, extract, false, .takes_pattern = true},
    {"regex.extractAll", GLOBAL, {T_STRING, T_STRING}, T_STRINGS, extract, true, .takes_pattern = true},
    {"regex.replace", GLOBAL, {T_STRING, T_STRING, T_STRING}, T_STRING, replace, .takes_pattern = true},
    {"regex.replace", GLOBAL, {T_STRING, T_STRING, T_STRING, T_INT}, T_STRING, replace, .takes_pattern = true},
    {0},
};
