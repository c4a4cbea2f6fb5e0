#include "base/log.h"

#include <stdatomic.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/json_string.h"
#include "base/reader.h"

#define USUAL_LINE_SIZE 1024

static const struct {
    const char *name;
    const char *label;
} LEVELS[] = {
    [LOG_LEVEL_TRACE] = {"trace", "[TRACE]"}, [LOG_LEVEL_DEBUG] = {"debug", "[DEBUG]"},
    [LOG_LEVEL_INFO] = {"info", "[INFO] "},   [LOG_LEVEL_WARN] = {"warn", "[WARN] "},
    [LOG_LEVEL_ERROR] = {"error", "[ERROR]"}, [LOG_LEVEL_OFF] = {"off", ""},
};

static _Atomic LogLevel threshold = LOG_LEVEL_INFO;
static atomic_bool writes_json;
static _Thread_local Arena *collector_arena;
static _Thread_local StrList *collected;

bool log_parse_level(Str name, LogLevel *out)
{
    static const char *const SYNONYMS[][2] = {{"notice", "info"}, {"warning", "warn"}, {"err", "error"}};
    name = str_trim(name);
    for (size_t i = 0; i < COUNT_OF(SYNONYMS); i++) {
        if (str_eq_fold(name, str_of(SYNONYMS[i][0])))
            name = str_of(SYNONYMS[i][1]);
    }
    for (size_t i = 0; i < COUNT_OF(LEVELS); i++) {
        if (str_eq_fold(name, str_of(LEVELS[i].name))) {
            *out = (LogLevel)i;
            return true;
        }
    }
    return false;
}

void log_configure(LogLevel level, bool as_json)
{
    threshold = level;
    writes_json = as_json;
}

bool log_enabled(LogLevel level)
{
    return level >= threshold && level != LOG_LEVEL_OFF;
}

/* With a fixed number of fractional digits, so that lines align and sort. */
static Str timestamp(Arena *arena, int digits)
{
    const Time now = clock_now();
    const Str seconds = str_without_suffix(time_format(arena, now - now % SECOND), STR("Z"));
    const Str fraction = str_format(arena, "%09lld", (long long)(now % SECOND));
    return str_format(arena, "%.*s.%.*sZ", STR_ARG(seconds), digits, fraction.ptr);
}

static void add_json_line(Buf *line, LogLevel level, const char *module, Str message)
{
    buf_format(line, "{\"@level\":\"%s\",\"@message\":", LEVELS[level].name);
    json_write_string(line, message);
    buf_add(line, STR(",\"@module\":"));
    json_write_string(line, str_of(module));
    buf_format(line, ",\"@timestamp\":\"%s\"}", timestamp(line->arena, 6).ptr);
}

/* Terminals obey the second range too, and some readers of logs end a line at the last two. */
static bool is_control(uint32_t code_point)
{
    return code_point < ' ' || (code_point >= 0x7F && code_point <= 0x9F) || code_point == 0x2028 ||
           code_point == 0x2029;
}

void log_add_escaped(Buf *line, Str text)
{
    while (text.len > 0) {
        Str rest = text;
        uint32_t code_point = 0;
        const bool is_shown = read_code_point(&rest, &code_point) && !is_control(code_point);
        const size_t length = is_shown ? text.len - rest.len : 1;
        if (is_shown)
            buf_add(line, str_slice(text, 0, length));
        else
            buf_format(line, "\\x%02x", (unsigned char)text.ptr[0]);
        text = str_from(text, length);
    }
}

static void add_text_line(Buf *line, LogLevel level, const char *module, Str message)
{
    buf_format(line, "%s %s %s: ", timestamp(line->arena, 3).ptr, LEVELS[level].label, module);
    log_add_escaped(line, message);
}

void log_collect_warnings(Arena *arena, StrList *warnings)
{
    collector_arena = arena;
    collected = warnings;
}

void log_write(LogLevel level, const char *module, const char *format, ...)
{
    const bool is_collected = level == LOG_LEVEL_WARN && collected != NULL;
    SCOPED(arena_free) Arena *arena = is_collected || log_enabled(level) ? arena_new(USUAL_LINE_SIZE) : NULL;
    if (arena == NULL)
        return;
    va_list arguments;
    va_start(arguments, format);
    const Str message = str_vformat(arena, format, arguments);
    va_end(arguments);
    if (is_collected) {
        strlist_add(collector_arena, collected, str_copy(collector_arena, message));
        return;
    }

    Buf line = buf_new(arena);
    (writes_json ? add_json_line : add_text_line)(&line, level, module, message);
    buf_add_byte(&line, '\n');
    (void)fwrite(buf_str(&line).ptr, 1, line.len, stderr);
}

void log_failure_origin(const char *module, Result result)
{
    if (failed(result) && result.kind != ERR_CONFLICT && result.kind != ERR_WOULD_BLOCK)
        log_debug(module, "failed at %s", error_origin());
}
