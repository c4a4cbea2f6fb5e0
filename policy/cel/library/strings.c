/* The standard string functions and the strings extension. Positions count code points. */
#include <ctype.h>
#include <utf8proc.h>

#include "base/reader.h"
#include "policy/cel/eval/functions.h"

#define OUT_OF_RANGE CEL_ERROR_OF("index out of range")

/* The offset of a position, or one past the text's length if there is no such position. */
static size_t offset_of(Str text, int64_t position)
{
    size_t offset = position < 0 ? text.len + 1 : 0;
    for (; position > 0 && offset <= text.len; position--)
        offset = cel_next_offset(text, offset);
    return offset;
}

static CelValue position_of(Str text, size_t offset)
{
    return cel_int(offset == STR_NOT_FOUND ? -1 : (int64_t)cel_count_code_points(str_slice(text, 0, offset)));
}

static size_t find_from(Str text, Str needle, size_t from)
{
    const size_t found = from <= text.len ? str_find(str_from(text, from), needle) : STR_NOT_FOUND;
    return found == STR_NOT_FOUND ? found : from + found;
}

static CelValue contains(const Call *call)
{
    return cel_bool(str_find(call->args[0].text, call->args[1].text) != STR_NOT_FOUND);
}

static CelValue starts_with(const Call *call)
{
    return cel_bool(str_starts(call->args[0].text, call->args[1].text));
}

static CelValue ends_with(const Call *call)
{
    return cel_bool(str_ends(call->args[0].text, call->args[1].text));
}

static CelValue char_at(const Call *call)
{
    const Str text = call->args[0].text;
    const size_t offset = offset_of(text, call->args[1].integer);
    return offset > text.len ? OUT_OF_RANGE : cel_string(str_slice(text, offset, cel_next_offset(text, offset)));
}

static CelValue substring(const Call *call)
{
    const Str text = call->args[0].text;
    const size_t from = offset_of(text, call->args[1].integer);
    const size_t to = call->count > 2 ? offset_of(text, call->args[2].integer) : text.len;
    if (from > text.len || to > text.len)
        return OUT_OF_RANGE;
    return from > to ? CEL_ERROR_OF("invalid substring range") : cel_string(str_slice(text, from, to));
}

/* The last match that starts at or before `limit`. Matches may overlap, so each is paid for. */
static size_t find_last(Run *run, Str text, Str needle, size_t limit)
{
    text = str_slice(text, 0, limit + needle.len);
    size_t last = STR_NOT_FOUND;
    for (size_t at = str_find(text, needle); at != STR_NOT_FOUND; at = find_from(text, needle, at + 1)) {
        if (!cel_spend(run, 1 + needle.len / 4))
            break;
        last = at;
    }
    return last;
}

/* The variant is true for the last. As in OpenBao, a start past the end finds nothing and is no error. */
static CelValue index_of(const Call *call)
{
    const Str text = call->args[0].text;
    const Str needle = call->args[1].text;
    const bool has_start = call->count > 2;
    if (has_start && call->args[2].integer < 0)
        return OUT_OF_RANGE;
    const size_t usual_start = call->variant ? text.len : 0;
    const size_t start = has_start ? offset_of(text, call->args[2].integer) : usual_start;
    if (needle.len == 0)
        return position_of(text, start);
    if (has_start && start >= text.len)
        return cel_int(-1);
    return position_of(text,
                       call->variant ? find_last(call->run, text, needle, start) : find_from(text, needle, start));
}

/* The variant is true for upper case. */
static CelValue change_case(const Call *call)
{
    const Str text = call->args[0].text;
    char *changed = CEL_ARRAY(call->run, char, text.len);
    if (changed == NULL)
        return CEL_STOPPED;
    for (size_t i = 0; i < text.len; i++) {
        const unsigned char byte = (unsigned char)text.ptr[i];
        changed[i] = (char)(call->variant ? toupper(byte) : tolower(byte));
    }
    return cel_string(str_bytes(changed, text.len));
}

static bool is_white_space(uint32_t code_point)
{
    const utf8proc_category_t category = utf8proc_category((utf8proc_int32_t)code_point);
    return (code_point >= '\t' && code_point <= '\r') || code_point == 0x85 ||
           (category >= UTF8PROC_CATEGORY_ZS && category <= UTF8PROC_CATEGORY_ZP);
}

static CelValue trim(const Call *call)
{
    const Str text = call->args[0].text;
    if (!cel_spend(call->run, text.len / 2))
        return CEL_STOPPED;
    size_t from = 0;
    size_t to = 0;
    uint32_t code_point;
    for (Str rest = text; read_code_point(&rest, &code_point);) {
        if (!is_white_space(code_point))
            to = text.len - rest.len;
        else if (to == 0)
            from = text.len - rest.len;
    }
    return cel_string(to > 0 ? str_slice(text, from, to) : STR_EMPTY);
}

static CelValue reverse(const Call *call)
{
    const Str text = call->args[0].text;
    char *reversed = CEL_ARRAY(call->run, char, text.len);
    if (reversed == NULL || !cel_spend(call->run, text.len / 2))
        return CEL_STOPPED;
    for (size_t at = 0, next; at < text.len; at = next) {
        next = cel_next_offset(text, at);
        memcpy(reversed + text.len - next, text.ptr + at, next - at);
    }
    return cel_string(str_bytes(reversed, text.len));
}

/* An empty needle matches before each code point and at the end. */
static CelValue replace(const Call *call)
{
    const Str text = call->args[0].text;
    const Str needle = call->args[1].text;
    Buf out = buf_new(call->run->arena);
    size_t copied = 0;
    size_t at = str_find(text, needle);
    for (uint64_t left = cel_count_limit(call, 3); left > 0 && at != STR_NOT_FOUND; left--) {
        if (!cel_append(call->run, &out, str_slice(text, copied, at)) ||
            !cel_append(call->run, &out, call->args[2].text))
            return CEL_STOPPED;
        copied = at + needle.len;
        at = find_from(text, needle, needle.len > 0 ? copied : cel_next_offset(text, at));
    }
    cel_append(call->run, &out, str_from(text, copied));
    return cel_string(buf_str(&out));
}

static CelValue split(const Call *call)
{
    Str rest = call->args[0].text;
    const Str separator = call->args[1].text;
    uint64_t left = cel_count_limit(call, 2);
    if (left == 0 || (rest.len == 0 && separator.len == 0))
        return cel_list(NULL, 0);

    ListBuilder parts = {0};
    for (; left > 1; left--) {
        const size_t end = separator.len > 0 ? str_find(rest, separator) : cel_next_offset(rest, 0);
        if (end >= rest.len)
            break;
        if (!cel_push(call->run, &parts, cel_string(str_slice(rest, 0, end))))
            return CEL_STOPPED;
        rest = str_from(rest, end + separator.len);
    }
    cel_push(call->run, &parts, cel_string(rest));
    return cel_list(parts.items, parts.count);
}

static CelValue join(const Call *call)
{
    const CelValue *list = &call->args[0];
    Buf out = buf_new(call->run->arena);
    for (size_t i = 0; i < list->list.count; i++) {
        if (list->list.items[i].kind != CEL_STRING)
            return CEL_ERROR_OF("no such overload: join(list)");
        if (i > 0 && call->count > 1)
            cel_append(call->run, &out, call->args[1].text);
        if (!cel_append(call->run, &out, list->list.items[i].text))
            return CEL_STOPPED;
    }
    return cel_string(buf_str(&out));
}

static CelValue quote(const Call *call)
{
    const Str text = call->args[0].text;
    Buf out = buf_new(call->run->arena);
    if (!cel_spend(call->run, text.len))
        return CEL_STOPPED;
    buf_add_byte(&out, '"');
    for (size_t i = 0; i < text.len; i++) {
        const size_t special = str_find_byte(STR("\a\b\f\n\r\t\v\\\""), text.ptr[i]);
        if (special != STR_NOT_FOUND) {
            buf_add_byte(&out, '\\');
            buf_add_byte(&out, "abfnrtv\\\""[special]);
        } else {
            buf_add_byte(&out, text.ptr[i]);
        }
    }
    buf_add_byte(&out, '"');
    return cel_string(buf_str(&out));
}

const Overload CEL_STRING_FUNCTIONS[] = {
    {"contains", METHOD, {T_STRING, T_STRING}, T_BOOL, contains},
    {"startsWith", METHOD, {T_STRING, T_STRING}, T_BOOL, starts_with},
    {"endsWith", METHOD, {T_STRING, T_STRING}, T_BOOL, ends_with},
    {"charAt", METHOD, {T_STRING, T_INT}, T_STRING, char_at},
    {"substring", METHOD, {T_STRING, T_INT}, T_STRING, substring},
    {"substring", METHOD, {T_STRING, T_INT, T_INT}, T_STRING, substring},
    {"indexOf", METHOD, {T_STRING, T_STRING}, T_INT, index_of, false},
    {"indexOf", METHOD, {T_STRING, T_STRING, T_INT}, T_INT, index_of, false},
    {"lastIndexOf", METHOD, {T_STRING, T_STRING}, T_INT, index_of, true},
    {"lastIndexOf", METHOD, {T_STRING, T_STRING, T_INT}, T_INT, index_of, true},
    {"lowerAscii", METHOD, {T_STRING}, T_STRING, change_case, false},
    {"upperAscii", METHOD, {T_STRING}, T_STRING, change_case, true},
    {"trim", METHOD, {T_STRING}, T_STRING, trim},
    {"reverse", METHOD, {T_STRING}, T_STRING, reverse},
    {"replace", METHOD, {T_STRING, T_STRING, T_STRING}, T_STRING, replace},
    {"replace", METHOD, {T_STRING, T_STRING, T_STRING, T_INT}, T_STRING, replace},
    {"split", METHOD, {T_STRING, T_STRING}, T_STRINGS, split},
    {"split", METHOD, {T_STRING, T_STRING, T_INT}, T_STRINGS, split},
    {"join", METHOD, {T_STRINGS}, T_STRING, join},
    {"join", METHOD, {T_STRINGS, T_STRING}, T_STRING, join},
    {"strings.quote", GLOBAL, {T_STRING}, T_STRING, quote},
    {0},
};
