#include "policy/cel/eval/run.h"

#include <stdarg.h>
#include <stdio.h>

#define ERROR_STEPS 10

bool cel_stop(Run *run, const char *cause)
{
    if (run->steps_left >= 0)
        run->stopped_by = cause;
    run->steps_left = -1;
    return false;
}

bool cel_has_room(Run *run, size_t bytes)
{
    if (bytes > CEL_MAX_MEMORY || arena_size(run->arena) + bytes > run->memory_ceiling)
        return cel_stop(run, "memory limit exceeded");
    return run->steps_left >= 0;
}

void *cel_alloc(Run *run, size_t count, size_t size)
{
    size_t bytes;
    if (!cel_has_room(run, __builtin_mul_overflow(count, size, &bytes) ? SIZE_MAX : bytes))
        return NULL;
    void *memory = arena_alloc(run->arena, count, size);
    if (memory == NULL)
        cel_stop(run, "out of memory");
    return memory;
}

bool cel_append(Run *run, Buf *out, Str text)
{
    if (!cel_spend(run, 1 + text.len / BYTES_PER_STEP))
        return false;
    if (out->len + text.len >= out->capacity && !cel_has_room(run, 2 * (out->len + text.len)))
        return false;
    buf_add(out, text);
    return true;
}

bool cel_descend(Run *run)
{
    if (run->value_depth >= CEL_MAX_DEPTH)
        return cel_stop(run, "value is nested too deeply");
    if (!cel_spend(run, 1))
        return false;
    run->value_depth++;
    return true;
}

CelValue cel_error(Run *run, const char *format, ...)
{
    char text[400];
    if (!cel_spend(run, ERROR_STEPS) || !cel_has_room(run, sizeof text))
        return CEL_STOPPED;
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    return (CelValue){.kind = CEL_ERROR, .text = str_copy(run->arena, str_of(text))};
}

CelValue cel_some(Run *run, const CelValue *value)
{
    if (value->kind == CEL_ERROR)
        return *value;
    CelValue *copy = CEL_ARRAY(run, CelValue, 1);
    if (copy == NULL)
        return CEL_STOPPED;
    *copy = *value;
    return cel_optional(copy);
}
