#include "base/result.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define MESSAGE_SIZE 4096

static _Thread_local char message[MESSAGE_SIZE];
static _Thread_local const char *latest_origin = "";

void error_set_at(const char *origin, const char *format, ...)
{
    char text[MESSAGE_SIZE] = "";
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    memcpy(message, text, strlen(text) + 1);
    latest_origin = origin;
}

const char *error_message(void)
{
    return message;
}

const char *error_origin(void)
{
    /* The compiler names a file by its path from the build folder. */
    const char *origin = latest_origin;
    while (strncmp(origin, "../", strlen("../")) == 0)
        origin += strlen("../");
    return origin;
}

Result error_context(Result result, const char *format, ...)
{
    if (!failed(result))
        return result;
    char context[MESSAGE_SIZE / 2] = "";
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(context, sizeof context, format, arguments);
    va_end(arguments);
    error_set_at(latest_origin, "%s: %s", context, message);
    return result;
}
