#include "policy/cel/eval/time_zone_file.h"

#include <ctype.h>
#include <time.h>

#include "base/reader.h"

#define TYPE_SIZE 6
#define TIME_SIZE 8

static bool read_block(Str *rest, size_t time_size, ZoneFile *zone)
{
    enum {
        UT_FLAGS,
        STANDARD_FLAGS,
        LEAPS,
        TIMES,
        TYPES,
        LETTERS,
        COUNTS
    };
    uint64_t count[COUNTS];
    Str unused;
    if (!str_starts(*rest, STR("TZif")) || !read_bytes(rest, 20, &unused))
        return false;
    for (size_t i = 0; i < COUNTS; i++) {
        if (!read_big_endian(rest, 4, &count[i]))
            return false;
    }
    return read_bytes(rest, count[TIMES] * time_size, &zone->times) &&
           read_bytes(rest, count[TIMES], &zone->type_indexes) &&
           read_bytes(rest, count[TYPES] * TYPE_SIZE, &zone->types) &&
           read_bytes(rest, count[LETTERS] + count[LEAPS] * (time_size + 4) + count[STANDARD_FLAGS] + count[UT_FLAGS],
                      &unused);
}

bool zone_file_read(Str bytes, ZoneFile *out)
{
    if (!read_block(&bytes, 4, out) || !read_block(&bytes, TIME_SIZE, out)) /* the first is for 32-bit readers */
        return false;
    out->rule = str_trim(bytes);
    return true;
}

/* Reading a rule: "CET-1CEST,M3.5.0,M10.5.0/3" */

/* Up to three digits; none are 0. */
static int take_number(Str *rest)
{
    int number = 0;
    for (int i = 0; i < 3 && rest->len > 0 && isdigit((unsigned char)rest->ptr[0]); i++) {
        number = number * 10 + (rest->ptr[0] - '0');
        *rest = str_from(*rest, 1);
    }
    return number;
}

static bool take_abbreviation(Str *rest)
{
    Str inside;
    if (read_if(rest, '<'))
        return str_cut(*rest, '>', &inside, rest);
    const size_t before = rest->len;
    while (rest->len > 0 && isalpha((unsigned char)rest->ptr[0]))
        *rest = str_from(*rest, 1);
    return rest->len < before;
}

static int32_t take_clock_time(Str *rest)
{
    const bool negative = !read_if(rest, '+') && read_if(rest, '-');
    int32_t seconds = take_number(rest) * 3600;
    for (int unit = 60; unit > 0 && read_if(rest, ':'); unit /= 60)
        seconds += take_number(rest) * unit;
    return negative ? -seconds : seconds;
}

/* When the clocks change in a year, by the clocks as they stood. */
static int64_t take_change(Str *rest, int tm_year)
{
    struct tm date = {.tm_year = tm_year, .tm_mday = 1};
    read_if(rest, ',');
    if (read_if(rest, 'M')) {
        const int month = date.tm_mon = take_number(rest) - 1;
        const int week = read_if(rest, '.') ? take_number(rest) : 1;
        const int weekday = read_if(rest, '.') ? take_number(rest) : 0;
        (void)timegm(&date);
        date.tm_mday += (weekday - date.tm_wday + 7) % 7 + (week - 1) * 7;
        (void)timegm(&date);
        if (date.tm_mon != month) /* week 5 is the last, even where there are four */
            date.tm_mday -= 7;
    } else if (read_if(rest, 'J')) { /* from 1, never counting 29 February */
        const int day = take_number(rest);
        date.tm_mon = day >= 60 ? 2 : 0;
        date.tm_mday = day >= 60 ? day - 59 : day;
    } else {
        date.tm_mday += take_number(rest);
    }
    return timegm(&date) + (read_if(rest, '/') ? take_clock_time(rest) : 7200);
}

static int32_t offset_by_rule(Str rule, int64_t seconds)
{
    take_abbreviation(&rule);
    const int32_t winter = -take_clock_time(&rule);
    if (!take_abbreviation(&rule))
        return winter;
    const int32_t summer = str_starts(rule, STR(",")) ? winter + 3600 : -take_clock_time(&rule);

    const time_t local = seconds + winter;
    struct tm date = {0};
    (void)gmtime_r(&local, &date);
    const int64_t start = take_change(&rule, date.tm_year) - winter;
    const int64_t end = take_change(&rule, date.tm_year) - summer;
    const bool is_summer = start < end ? seconds >= start && seconds < end : seconds >= start || seconds < end;
    return is_summer ? summer : winter;
}

/* How many transitions have happened by then. */
static size_t count_transitions(const ZoneFile *zone, int64_t seconds)
{
    size_t low = 0;
    for (size_t high = zone->type_indexes.len; low < high;) {
        const size_t middle = (low + high) / 2;
        Str at = str_from(zone->times, middle * TIME_SIZE);
        uint64_t time;
        if (read_big_endian(&at, TIME_SIZE, &time) && (int64_t)time <= seconds)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool zone_file_offset(const ZoneFile *zone, int64_t seconds, int32_t *out)
{
    const size_t passed = count_transitions(zone, seconds);
    if (passed == zone->type_indexes.len && zone->rule.len > 0) {
        *out = offset_by_rule(zone->rule, seconds);
        return true;
    }
    const size_t index = passed > 0 ? (unsigned char)zone->type_indexes.ptr[passed - 1] : 0;
    Str type = str_from(zone->types, index * TYPE_SIZE);
    uint64_t offset;
    if (!read_big_endian(&type, 4, &offset))
        return false;
    *out = (int32_t)offset;
    return true;
}
