/* The server's log, on standard error. */
#pragma once

#include "base/buf.h"
#include "base/strlist.h"

typedef enum {
    LOG_LEVEL_TRACE,
    LOG_LEVEL_DEBUG,
    LOG_LEVEL_INFO,
    LOG_LEVEL_WARN,
    LOG_LEVEL_ERROR,
    LOG_LEVEL_OFF,
} LogLevel;

MUST_USE bool log_parse_level(Str name, LogLevel *out);

/* May be called at any time. The default is text at the info level. */
void log_configure(LogLevel level, bool as_json);
bool log_enabled(LogLevel level);

/* Writes one line. Control characters are escaped, so users' text cannot forge another. */
void log_write(LogLevel level, const char *module, const char *format, ...) PRINTF_LIKE(3, 4);

/* Logs at the debug level where this thread's latest failure arose. It ignores a success, and a failure that only asks
 * for the work to be run again. Call it where a request or a background step ends. */
void log_failure_origin(const char *module, Result result);

/* Adds the text with its control characters escaped, as the log has it. */
void log_add_escaped(Buf *line, Str text);

/* From now on this thread's warnings are added to the list, whatever the level, and not written. NULL ends that. */
void log_collect_warnings(Arena *arena, StrList *warnings);

#define log_debug(...) log_write(LOG_LEVEL_DEBUG, __VA_ARGS__)
#define log_info(...) log_write(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_warn(...) log_write(LOG_LEVEL_WARN, __VA_ARGS__)
#define log_error(...) log_write(LOG_LEVEL_ERROR, __VA_ARGS__)
