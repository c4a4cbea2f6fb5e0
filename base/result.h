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

#define SOURCE_LINE_TEXT_(line) #line
#define SOURCE_LINE_TEXT(line) SOURCE_LINE_TEXT_(line)
/* "file:line" of the place where it is written, as a string literal. */
#define SOURCE_LINE __FILE__ ":" SOURCE_LINE_TEXT(__LINE__)

/* Sets this thread's message, which clients and logs may see: it never holds a secret or a request's value.
 * The arguments may include error_message() itself. `origin` is a SOURCE_LINE. */
void error_set_at(const char *origin, const char *format, ...) PRINTF_LIKE(2, 3);
#define error_set(...) error_set_at(SOURCE_LINE, __VA_ARGS__)

/* This thread's latest message, valid until its next failure. */
const char *error_message(void);

/* The file and line at which this thread's latest failure arose. It is for the debug log, and never for a reply. */
const char *error_origin(void);

/* Puts "<context>: " before the message of a failed result, and returns the result. The origin stays. */
RESULT error_context(Result result, const char *format, ...) PRINTF_LIKE(2, 3);

/* Marks a failure that OpenBao reports as a Go error, not as an error response. Clients get such a message as
 * "1 error occurred: ...", and compare that: see server/pipeline/error_text.h. A success is returned as it is. */
static inline RESULT error_wrapped(Result result)
{
    return (Result){result.kind, failed(result)};
}

#define FAIL(kind, ...) FAIL_AT(SOURCE_LINE, kind, __VA_ARGS__)
/* For raising a saved failure again, with the error_origin that it had. */
#define FAIL_AT(origin, kind, ...) (error_set_at(origin, __VA_ARGS__), (Result){kind})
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
