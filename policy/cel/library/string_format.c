/* "...".format([...]) of the strings extension. */
#include <ctype.h>
#include <math.h>

#include "base/encoding.h"
#include "base/reader.h"
#include "policy/cel/eval/functions.h"
#include "policy/cel/number_text.h"

#define DEFAULT_PRECISION 6
#define MAX_PRECISION 100

typedef struct {
    Run *run;
    Buf out;
    const CelValue *mismatch; /* the value that its clause cannot take */
} Formatter;

/* Each of these returns false if there is a mismatch or the run has stopped. */

static bool add(Formatter *formatter, Str text)
{
    return cel_append(formatter->run, &formatter->out, text);
}

static bool refuse(Formatter *formatter, const CelValue *value)
{
    formatter->mismatch = value;
    return false;
}

/* `verb` is 'f', 'e', or 's' for the fewest digits. */
static bool add_double(Formatter *formatter, double number, char verb, int precision)
{
    if (isnan(number))
        return add(formatter, STR("NaN"));
    if (isinf(number))
        return add(formatter, number > 0 ? STR("Infinity") : STR("-Infinity"));
    if (!cel_spend(formatter->run, DOUBLE_STEPS + (size_t)precision + (fabs(number) > 1e20 ? 4 * DOUBLE_STEPS : 0)))
        return false;
    if (verb == 's')
        cel_write_double(&formatter->out, number, NO_EXPONENT);
    else
        buf_format(&formatter->out, verb == 'f' ? "%.*f" : "%.*e", precision, number);
    return true;
}

/* Strings stay UTF-8: any other byte becomes U+FFFD. */
static bool add_bytes(Formatter *formatter, Str bytes)
{
    if (!cel_spend(formatter->run, bytes.len))
        return false;
    while (bytes.len > 0) {
        uint32_t code_point;
        if (!read_code_point(&bytes, &code_point)) {
            code_point = 0xFFFD;
            bytes = str_from(bytes, 1);
        }
        buf_add_code_point(&formatter->out, code_point);
    }
    return true;
}

static bool add_value(Formatter *formatter, const CelValue *value);

static bool add_list(Formatter *formatter, const CelValue *list)
{
    add(formatter, STR("["));
    for (size_t i = 0; i < list->list.count; i++) {
        if ((i > 0 && !add(formatter, STR(", "))) || !add_value(formatter, &list->list.items[i]))
            return false;
    }
    return add(formatter, STR("]"));
}

/* The entries are in the order of their keys' text. */
static bool add_map(Formatter *formatter, const CelValue *map)
{
    const CelValue sorted = cel_sorted_entries(formatter->run, map);
    if (sorted.kind != CEL_MAP)
        return false;
    add(formatter, STR("{"));
    for (size_t i = 0; i < sorted.map.count; i++) {
        const CelEntry *entry = &sorted.map.entries[i];
        if ((i > 0 && !add(formatter, STR(", "))) || !add(formatter, entry->key.text) || !add(formatter, STR(": ")) ||
            !add_value(formatter, &entry->value))
            return false;
    }
    return add(formatter, STR("}"));
}

static bool add_scalar(Formatter *formatter, const CelValue *value)
{
    switch (value->kind) {
    case CEL_STRING:
    case CEL_TYPE:
        return add(formatter, value->text);
    case CEL_BYTES:
        return add_bytes(formatter, value->text);
    case CEL_DOUBLE:
        return add_double(formatter, value->real, 's', 0);
    case CEL_OPTIONAL:
    case CEL_MESSAGE:
        return refuse(formatter, value);
    default:
        return cel_has_room(formatter->run, 0) && add(formatter, cel_scalar_text(formatter->run, value, true));
    }
}

static bool add_value(Formatter *formatter, const CelValue *value)
{
    if (value->kind != CEL_LIST && value->kind != CEL_MAP)
        return add_scalar(formatter, value);
    if (!cel_descend(formatter->run))
        return false;
    const bool added = value->kind == CEL_LIST ? add_list(formatter, value) : add_map(formatter, value);
    cel_ascend(formatter->run);
    return added;
}

static bool add_integer(Formatter *formatter, const CelValue *value, unsigned base)
{
    if (value->kind != CEL_INT && value->kind != CEL_UINT)
        return refuse(formatter, value);
    const bool negative = value->kind == CEL_INT && value->integer < 0;
    char digits[65];
    size_t start = sizeof digits;
    uint64_t magnitude = negative ? -value->natural : value->natural;
    do {
        digits[--start] = "0123456789abcdef"[magnitude % base];
        magnitude /= base;
    } while (magnitude > 0);
    if (negative)
        digits[--start] = '-';
    return add(formatter, str_bytes(digits + start, sizeof digits - start));
}

static bool add_hex(Formatter *formatter, const CelValue *value, bool upper_case)
{
    const size_t start = formatter->out.len;
    const bool is_text = value->kind == CEL_STRING || value->kind == CEL_BYTES;
    const bool added = is_text ? cel_has_room(formatter->run, 2 * value->text.len) &&
                                     add(formatter, hex_encode(formatter->run->arena, value->text))
                               : add_integer(formatter, value, 16);
    for (size_t i = start; upper_case && i < formatter->out.len; i++)
        formatter->out.ptr[i] = (char)toupper((unsigned char)formatter->out.ptr[i]);
    return added;
}

static bool add_clause(Formatter *formatter, const CelValue *value, char verb, int precision)
{
    switch (verb) {
    case 's':
        return add_value(formatter, value);
    case 'x':
    case 'X':
        return add_hex(formatter, value, verb == 'X');
    case 'o':
        return add_integer(formatter, value, 8);
    case 'b':
        return value->kind == CEL_BOOL ? add(formatter, value->truth ? STR("1") : STR("0"))
                                       : add_integer(formatter, value, 2);
    default:
        if (!cel_is_number(value->kind))
            return refuse(formatter, value);
        return verb == 'd' ? add_scalar(formatter, value)
                           : add_double(formatter, cel_as_double(value), verb, precision);
    }
}

/* Takes what follows a `%` that is not doubled. */
static bool take_clause(Str *rest, char *verb, int *precision)
{
    size_t end = 0;
    uint64_t digits = DEFAULT_PRECISION;
    if (str_starts(*rest, STR("."))) {
        for (end = 1; end < rest->len && isdigit((unsigned char)rest->ptr[end]);)
            end++;
        if (!cel_parse_digits(str_slice(*rest, 1, end), 10, &digits) || digits > MAX_PRECISION)
            return false;
    }
    if (end >= rest->len || !str_has_byte(STR("sdfebxXo"), rest->ptr[end]))
        return false;
    *verb = rest->ptr[end];
    *precision = (int)digits;
    *rest = str_from(*rest, end + 1);
    return true;
}

static CelValue format(const Call *call)
{
    Formatter formatter = {.run = call->run, .out = buf_new(call->run->arena)};
    const CelValue *values = &call->args[1];
    size_t used = 0;
    Str plain;
    for (Str rest = call->args[0].text; str_cut(rest, '%', &plain, &rest);) {
        if (!add(&formatter, plain))
            return CEL_STOPPED;
        if (str_starts(rest, STR("%"))) {
            add(&formatter, STR("%"));
            rest = str_from(rest, 1);
            continue;
        }
        char verb;
        int precision;
        if (!take_clause(&rest, &verb, &precision))
            return CEL_ERROR_OF("could not parse formatting clause");
        if (used == values->list.count)
            return cel_error(call->run, "index %zu out of range", used);
        if (add_clause(&formatter, &values->list.items[used++], verb, precision))
            continue;
        if (formatter.mismatch == NULL)
            return CEL_STOPPED;
        return cel_error(call->run, "error during formatting: %%%c was given %s", verb,
                         cel_type_name(*formatter.mismatch));
    }
    add(&formatter, plain);
    return cel_string(buf_str(&formatter.out));
}

const Overload CEL_FORMAT_FUNCTIONS[] = {
    {"format", METHOD, {T_STRING, &CEL_LIST_OF_DYN}, T_STRING, format},
    {0},
};
