/* How every fallible call reports: a result that cannot be ignored, and a message kept per thread. */
#pragma once

#include <stdbool.h>

#define MUST_USE __attribute__((warn_unused_result))
#define PRINTF_LIKE(format_at, arguments_at) __attribute__((format(printf, format_at, arguments_at)))

typedef enum {
    ERR_NONE,
    ERR_INVALID,     /* the caller's mistake */
    ERR_DENIED,      /* the caller may not */
    ERR_NOT_FOUND,   /* no such route or thing */
    ERR_UNSUPPORTED, /* the route exists, the operation does not */
    ERR_TOO_LARGE,   /* past a size limit */
    ERR_THROTTLED,   /* past a rate limit */
    ERR_INTERNAL,    /* our fault, or the machine's */
    ERR_UNAVAILABLE, /* sealed, locked or overloaded */
    ERR_CONFLICT,    /* a concurrent commit changed what was read: run the transaction again */
    ERR_WOULD_BLOCK, /* this thread may not wait: run the transaction again on a worker */
    ERR_NOT_ACTIVE,  /* this node may not, and nothing has changed: have the active node do it */
    ERR_MOVING,      /* the namespace is paused or in another cell, and nothing has changed: wait, or ask there */
} ErrorKind;

typedef struct {
    ErrorKind kind;
    bool is_wrapped; /* see error_wrapped */
} Result;

#define RESULT MUST_USE Result
#define OK ((Result){ERR_NONE})

static inline bool failed(Result result)
{
    return result.kind != ERR_NONE;
}

/* Sets this thread's message, which clients and logs may see: it never holds a secret or a request's value.
 * The arguments may include error_message() itself. */
void error_set(const char *format, ...) PRINTF_LIKE(1, 2);

/* This thread's latest message, valid until its next failure. */
const char *error_message(void);

/* Puts "<context>: " before the message of a failed result, and returns the result. */
RESULT error_context(Result result, const char *format, ...) PRINTF_LIKE(2, 3);

/* Marks a failure that OpenBao reports as a Go error, not as an error response. Clients get such a message as
 * "1 error occurred: ...", and compare that: see server/pipeline/error_text.h. A success is returned as it is. */
static inline RESULT error_wrapped(Result result)
{
    return (Result){result.kind, failed(result)};
}

#define FAIL(kind, ...) (error_set(__VA_ARGS__), (Result){kind})
#define OUT_OF_MEMORY FAIL(ERR_INTERNAL, "out of memory")

/* Returns from the calling function when the call fails. */
#define GUARD(call)                     \
    do {                                \
        const Result guarded_ = (call); \
        if (failed(guarded_))           \
            return guarded_;            \
    } while (0)

/* Returns a failure from the calling function unless the condition holds. */
#define ENSURE(condition, kind, ...)        \
    do {                                    \
        if (!(condition))                   \
            return FAIL(kind, __VA_ARGS__); \
    } while (0)

#define ENSURE_WRAPPED(condition, kind, ...)               \
    do {                                                   \
        if (!(condition))                                  \
            return error_wrapped(FAIL(kind, __VA_ARGS__)); \
    } while (0)

#define ENSURE_ALLOCATED(pointer) ENSURE((pointer) != NULL, ERR_INTERNAL, "out of memory")
