/* Times and durations as text. */
#include <time.h>

#include "base/buf.h"
#include "base/clock.h"
#include "base/reader.h"

#define MICROSECOND ((Duration)1000)
#define DAY (24 * HOUR)

/* `scale` is a power of ten above the number: 100 gives two digits. */
static void add_digits(Buf *out, uint64_t number, uint64_t scale)
{
    for (scale /= 10; scale > 0; scale /= 10)
        buf_add_byte(out, (char)('0' + number / scale % 10));
}

/* The fraction `part / unit` with its point and without final zeroes; nothing if it is 0. */
static void add_fraction(Buf *out, uint64_t part, uint64_t unit)
{
    if (part == 0)
        return;
    for (; part % 10 == 0; unit /= 10)
        part /= 10;
    buf_add_byte(out, '.');
    add_digits(out, part, unit);
}

Str time_format(Arena *arena, Time time)
{
    const bool borrows = time % SECOND < 0;
    const time_t seconds = time / SECOND - borrows;
    struct tm utc = {0};
    (void)gmtime_r(&seconds, &utc);

    Buf out = buf_new(arena);
    add_digits(&out, (uint64_t)utc.tm_year + 1900, 10000);
    const int parts[] = {utc.tm_mon + 1, utc.tm_mday, utc.tm_hour, utc.tm_min, utc.tm_sec};
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        buf_add_byte(&out, "--T::"[i]);
        add_digits(&out, (uint64_t)parts[i], 100);
    }
    add_fraction(&out, (uint64_t)(time % SECOND + (borrows ? SECOND : 0)), SECOND);
    buf_add_byte(&out, 'Z');
    return buf_str(&out);
}

/* Takes `before`, then exactly `width` digits worth at most `max`. */
static bool take_number(Str *rest, const char *before, size_t width, int max, int *out)
{
    if (!read_prefix(rest, str_of(before)))
        return false;
    const Str digits = read_digits(rest);
    int64_t number = 0;
    if (digits.len != width || !str_to_int(digits, &number) || number > max)
        return false;
    *out = (int)number;
    return true;
}

/* What the digits after a decimal point are worth in `unit`s, rounded down. */
static Duration fraction_of(Str digits, Duration unit)
{
    Duration part = 0;
    for (size_t i = digits.len; i > 0; i--)
        part = (part + (digits.ptr[i - 1] - '0') * unit) / 10;
    return part;
}

static bool parse_offset(Str text, Duration *out)
{
    *out = 0;
    if (str_is(text, "Z"))
        return true;
    const bool negative = str_starts(text, STR("-"));
    int hours = 0;
    int minutes = 0;
    if (!take_number(&text, negative ? "-" : "+", 2, 23, &hours) || !take_number(&text, ":", 2, 59, &minutes))
        return false;
    *out = (hours * HOUR + minutes * MINUTE) * (negative ? -1 : 1);
    return text.len == 0;
}

bool time_parse(Str text, Time *out)
{
    struct tm parts = {0};
    if (!take_number(&text, "", 4, 9999, &parts.tm_year) || !take_number(&text, "-", 2, 12, &parts.tm_mon) ||
        !take_number(&text, "-", 2, 31, &parts.tm_mday) || !take_number(&text, "T", 2, 23, &parts.tm_hour) ||
        !take_number(&text, ":", 2, 59, &parts.tm_min) || !take_number(&text, ":", 2, 59, &parts.tm_sec))
        return false;
    const bool has_fraction = read_if(&text, '.');
    const Str fraction = read_digits(&text);
    Duration offset = 0;
    if (has_fraction != (fraction.len > 0) || !parse_offset(text, &offset))
        return false;

    parts.tm_year -= 1900;
    const int month = --parts.tm_mon;
    const int64_t seconds = timegm(&parts) - offset / SECOND;
    if (parts.tm_mon != month) /* timegm carried a day that the month does not have */
        return false;
    if (__builtin_mul_overflow(seconds, SECOND, out))
        *out = seconds > 0 ? INT64_MAX : INT64_MIN;
    else
        *out = time_add(*out, fraction_of(fraction, SECOND));
    return true;
}

static void add_in_unit(Buf *out, uint64_t amount, uint64_t unit, const char *name)
{
    buf_add_int(out, (int64_t)(amount / unit));
    add_fraction(out, amount % unit, unit);
    buf_add(out, str_of(name));
}

Str duration_format(Arena *arena, Duration duration)
{
    const uint64_t amount = duration < 0 ? 0 - (uint64_t)duration : (uint64_t)duration;
    Buf out = buf_new(arena);
    buf_add(&out, duration < 0 ? STR("-") : STR_EMPTY);
    if (amount >= HOUR)
        add_in_unit(&out, amount / HOUR, 1, "h");
    if (amount >= MINUTE)
        add_in_unit(&out, amount % HOUR / MINUTE, 1, "m");

    if (amount >= SECOND || amount == 0)
        add_in_unit(&out, amount % MINUTE, SECOND, "s");
    else if (amount >= MILLISECOND)
        add_in_unit(&out, amount, MILLISECOND, "ms");
    else if (amount >= MICROSECOND)
        add_in_unit(&out, amount, MICROSECOND, "µs");
    else
        add_in_unit(&out, amount, 1, "ns");
    return buf_str(&out);
}

/* Takes one number with its unit, such as "1.5h". */
static bool take_term(Str *rest, Duration *out)
{
    static const struct {
        const char *name;
        Duration size;
    } UNITS[] = {{"ns", 1},           {"us", MICROSECOND}, {"µs", MICROSECOND}, {"μs", MICROSECOND},
                 {"ms", MILLISECOND}, {"s", SECOND},       {"m", MINUTE},       {"h", HOUR}};

    const Str whole = read_digits(rest);
    const Str fraction = read_if(rest, '.') ? read_digits(rest) : STR_EMPTY;
    int64_t count = 0;
    if (whole.len > 0 ? !str_to_int(whole, &count) : fraction.len == 0)
        return false;
    for (size_t i = 0; i < COUNT_OF(UNITS); i++) {
        if (read_prefix(rest, str_of(UNITS[i].name)))
            return !__builtin_mul_overflow(count, UNITS[i].size, out) &&
                   !__builtin_add_overflow(*out, fraction_of(fraction, UNITS[i].size), out);
    }
    return false;
}

bool duration_parse(Str text, Duration *out)
{
    int64_t count = 0;
    if (text.len == 0 || str_to_int(text, &count))
        return !__builtin_mul_overflow(count, SECOND, out);
    if (str_to_int(str_without_suffix(text, STR("d")), &count))
        return !__builtin_mul_overflow(count, DAY, out);

    const bool negative = read_if(&text, '-');
    if (!negative)
        (void)read_if(&text, '+');
    Duration total = 0;
    do {
        Duration term = 0;
        if (!take_term(&text, &term) || __builtin_add_overflow(total, term, &total))
            return false;
    } while (text.len > 0);
    *out = negative ? -total : total;
    return true;
}
