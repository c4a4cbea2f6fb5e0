#include "policy/cel/eval/time.h"

#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

#include "policy/cel/eval/functions.h"
#include "policy/cel/number_text.h"

/* The calendar repeats every 400 years, so a date is read and written as its twin in 1800 to 2199, which a Time holds.
 */
#define CYCLE_YEARS 400
#define CYCLE_SECONDS (INT64_C(146097) * 86400)
#define TWIN_FIRST_YEAR 1800
#define TWIN_FIRST_SECOND INT64_C(-5364662400)

#define CALENDAR_STEPS 10

static int64_t floor_divide(int64_t a, int64_t b)
{
    return a / b - (a % b < 0);
}

CelValue cel_timestamp(int64_t seconds, int64_t nanos)
{
    if (__builtin_add_overflow(seconds, floor_divide(nanos, SECOND), &seconds) || seconds < CEL_FIRST_SECOND ||
        seconds > CEL_LAST_SECOND)
        return CEL_ERROR_OF("timestamp overflow");
    return (CelValue){.kind = CEL_TIMESTAMP, .timestamp = {seconds, (int32_t)((nanos % SECOND + SECOND) % SECOND)}};
}

CelValue cel_duration_of(int64_t seconds, int64_t nanos)
{
    const __int128 total = (__int128)seconds * SECOND + nanos;
    return total < INT64_MIN || total > INT64_MAX ? CEL_OVERFLOW : cel_duration((Duration)total);
}

CelValue cel_from_time(Time time)
{
    return cel_timestamp(0, time);
}

Time cel_to_time(CelValue timestamp)
{
    const CelValue since = cel_duration_of(timestamp.timestamp.seconds, timestamp.timestamp.nanos);
    if (since.kind == CEL_DURATION)
        return since.duration;
    return timestamp.timestamp.seconds < 0 ? INT64_MIN : INT64_MAX;
}

Str cel_format_timestamp(Arena *arena, const CelValue *timestamp, bool in_utc)
{
    const int32_t offset = in_utc ? 0 : timestamp->timestamp.offset;
    const int64_t seconds = timestamp->timestamp.seconds + offset;
    const int64_t cycles = floor_divide(seconds - TWIN_FIRST_SECOND, CYCLE_SECONDS);
    const Str twin = time_format(arena, (seconds - cycles * CYCLE_SECONDS) * SECOND + timestamp->timestamp.nanos);
    int64_t year;
    if (!str_to_int(str_slice(twin, 0, 4), &year))
        return STR_EMPTY; /* the arena failed */

    const int minutes = abs(offset) / 60;
    const Str zone =
        offset == 0 ? STR("Z") : str_format(arena, "%c%02d:%02d", offset < 0 ? '-' : '+', minutes / 60, minutes % 60);
    return str_format(arena, "%04" PRId64 "%.*s%.*s", year + cycles * CYCLE_YEARS,
                      STR_ARG(str_slice(twin, 4, twin.len - 1)), STR_ARG(zone));
}

Str cel_format_duration(Arena *arena, Duration duration)
{
    const int64_t whole = duration / SECOND;
    Buf out = buf_new(arena);
    cel_write_double(&out, (double)whole + (double)(duration % SECOND) / 1e9, NO_EXPONENT);
    buf_add_byte(&out, 's');
    return buf_str(&out);
}

/* "+05:30", or "5:30". */
static bool parse_offset(Str text, int32_t *out)
{
    const bool negative = str_starts(text, STR("-"));
    Str hours_text;
    Str minutes_text;
    uint64_t hours;
    uint64_t minutes;
    if (!str_cut(negative ? str_from(text, 1) : str_without_prefix(text, STR("+")), ':', &hours_text, &minutes_text) ||
        !cel_parse_digits(hours_text, 10, &hours) || !cel_parse_digits(minutes_text, 10, &minutes) || hours > 23 ||
        minutes > 59)
        return false;
    *out = (int32_t)(hours * 3600 + minutes * 60) * (negative ? -1 : 1);
    return true;
}

static CelValue timestamp_from_string(const Call *call)
{
    const Str text = call->args[0].text;
    uint64_t year;
    if (!cel_spend(call->run, CALENDAR_STEPS) || !cel_parse_digits(str_slice(text, 0, 4), 10, &year))
        return CEL_ERROR_OF("invalid RFC 3339 timestamp");
    const int64_t cycles = floor_divide((int64_t)year - TWIN_FIRST_YEAR, CYCLE_YEARS);
    const Str twin = str_format(call->run->arena, "%" PRId64, (int64_t)year - cycles * CYCLE_YEARS);
    Time time;
    if (!time_parse(str_concat(call->run->arena, twin, str_from(text, 4)), &time))
        return CEL_ERROR_OF("invalid RFC 3339 timestamp");

    CelValue timestamp = cel_timestamp(cycles * CYCLE_SECONDS, time);
    int32_t offset;
    if (timestamp.kind == CEL_TIMESTAMP && parse_offset(str_from(text, text.len - strlen("+00:00")), &offset))
        timestamp.timestamp.offset = offset;
    return timestamp;
}

static CelValue timestamp_from_int(const Call *call)
{
    return cel_timestamp(call->args[0].integer, 0);
}

static CelValue duration_from_string(const Call *call)
{
    /* duration_parse also takes days and bare seconds. */
    const Str text = call->args[0].text;
    const bool has_unit = text.len > 0 && str_has_byte(STR("hms"), text.ptr[text.len - 1]);
    Duration duration;
    if (!(has_unit || str_is(text, "0") || str_is(text, "+0") || str_is(text, "-0")) ||
        !cel_spend(call->run, text.len) || !duration_parse(text, &duration))
        return CEL_ERROR_OF("type conversion error from 'string' to 'google.protobuf.Duration'");
    return cel_duration(duration);
}

typedef enum {
    PART_YEAR,
    PART_MONTH,
    PART_DAY_OF_YEAR,
    PART_DAY_OF_MONTH,
    PART_DATE,
    PART_DAY_OF_WEEK,
    PART_HOURS,
    PART_MINUTES,
    PART_SECONDS,
    PART_MILLISECONDS,
} Part;

static CelValue timestamp_part(const Call *call)
{
    const CelValue *timestamp = &call->args[0];
    const Str zone = call->count > 1 ? call->args[1].text : STR_EMPTY;
    int32_t offset = 0;
    if (!cel_spend(call->run, CALENDAR_STEPS))
        return CEL_STOPPED;
    if (zone.len > 0 && !str_is(zone, "UTC") && !parse_offset(zone, &offset) &&
        !cel_zone_offset(call->run, zone, timestamp->timestamp.seconds, &offset))
        return CEL_ERROR_OF("unknown time zone");

    const time_t seconds = timestamp->timestamp.seconds + offset;
    struct tm local = {0};
    (void)gmtime_r(&seconds, &local);
    const int64_t parts[] = {
        [PART_YEAR] = local.tm_year + 1900, [PART_MONTH] = local.tm_mon,
        [PART_DAY_OF_YEAR] = local.tm_yday, [PART_DAY_OF_MONTH] = local.tm_mday - 1,
        [PART_DATE] = local.tm_mday,        [PART_DAY_OF_WEEK] = local.tm_wday,
        [PART_HOURS] = local.tm_hour,       [PART_MINUTES] = local.tm_min,
        [PART_SECONDS] = local.tm_sec,      [PART_MILLISECONDS] = timestamp->timestamp.nanos / MILLISECOND,
    };
    return cel_int(parts[call->variant]);
}

/* The variant is the unit, in milliseconds. */
static CelValue duration_in_unit(const Call *call)
{
    return cel_int(call->args[0].duration / (call->variant * MILLISECOND));
}

// clang-format off
#define TIMESTAMP_PART(name, part)                              \
    {name, METHOD, {T_TIMESTAMP}, T_INT, timestamp_part, part}, \
    {name, METHOD, {T_TIMESTAMP, T_STRING}, T_INT, timestamp_part, part}
// clang-format on

const Overload CEL_TIME_FUNCTIONS[] = {
    {"timestamp", GLOBAL, {T_STRING}, T_TIMESTAMP, timestamp_from_string},
    {"timestamp", GLOBAL, {T_INT}, T_TIMESTAMP, timestamp_from_int},
    {"timestamp", GLOBAL, {T_TIMESTAMP}, T_TIMESTAMP, cel_identity},
    {"duration", GLOBAL, {T_STRING}, T_DURATION, duration_from_string},
    {"duration", GLOBAL, {T_DURATION}, T_DURATION, cel_identity},
    TIMESTAMP_PART("getFullYear", PART_YEAR),
    TIMESTAMP_PART("getMonth", PART_MONTH),
    TIMESTAMP_PART("getDayOfYear", PART_DAY_OF_YEAR),
    TIMESTAMP_PART("getDayOfMonth", PART_DAY_OF_MONTH),
    TIMESTAMP_PART("getDate", PART_DATE),
    TIMESTAMP_PART("getDayOfWeek", PART_DAY_OF_WEEK),
    TIMESTAMP_PART("getHours", PART_HOURS),
    TIMESTAMP_PART("getMinutes", PART_MINUTES),
    TIMESTAMP_PART("getSeconds", PART_SECONDS),
    TIMESTAMP_PART("getMilliseconds", PART_MILLISECONDS),
    {"getHours", METHOD, {T_DURATION}, T_INT, duration_in_unit, HOUR / MILLISECOND},
    {"getMinutes", METHOD, {T_DURATION}, T_INT, duration_in_unit, MINUTE / MILLISECOND},
    {"getSeconds", METHOD, {T_DURATION}, T_INT, duration_in_unit, SECOND / MILLISECOND},
    {"getMilliseconds", METHOD, {T_DURATION}, T_INT, duration_in_unit, 1},
    {0},
};
