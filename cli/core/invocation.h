/*
 * One run of a command that calls the API: its flags, arguments and client. A reply is the whole parsed body, or NULL
 * if there was none. The warnings of every reply are shown on standard error, whatever the command does with it.
 */
#pragma once

#include "cli/core/client.h"
#include "cli/core/command.h"

/* Rows for the tables of the commands that have a use for them. */
/* clang-format off */
#define FORMAT_FLAG {"format", "table|json", "FORMAT", "How to print the result. The default is table."}
#define FIELD_FLAG {"field", "<name>", NULL, "Print only this field's value, with no newline unless on a terminal."}
#define WRAP_FLAG \
    {"wrap-ttl", "<duration>", "WRAP_TTL", "Get a token that unwraps to the result for so long.", FLAG_DURATION}
/* clang-format on */

/* Whole tables: -format, and that with -field. */
extern const Flag FORMAT_FLAGS[];
extern const Flag OUTPUT_FLAGS[];

typedef enum {
    FORMAT_TABLE,
    FORMAT_JSON,
    FORMAT_RAW,
} Format;

struct Invocation {
    Arena *arena;
    const Flags *flags;
    StrList arguments;
    Client *client;
    Format format;
    Str field;
    StrList *held_warnings; /* shown at the end of the command, unless the JSON that it prints has them */
    bool has_called;
    bool has_read_input;
};

RESULT invocation_open(Arena *arena, const Flags *flags, Invocation *out);

/* Prints the warnings that are still held. */
void invocation_close(const Invocation *invocation);

/* The argument, or the empty string; and the same without slashes at its ends. */
Str invocation_argument(const Invocation *invocation, size_t index);
Str invocation_path(const Invocation *invocation, size_t index);

/* `prefix`, and then the first argument as a path. */
Str invocation_route(const Invocation *invocation, const char *prefix);

/* As client_call, but it obeys -wrap-ttl, and the members of a reply that has no envelope are put under `data`. */
RESULT invocation_call(Invocation *invocation, const char *method, Str path, const Json *data, const Json **reply);

/* The same, but never wrapped, and gives the reply's `data`. */
RESULT invocation_fetch(Invocation *invocation, const char *method, Str path, const Json *data, const Json **out);

/* A GET. A 404 that has data, as a deleted version does, succeeds. One that gives no reason is "No value found". */
RESULT invocation_read(Invocation *invocation, Str path, const Json *query, const Json **reply);

/* The same, and gives the body as it came. */
RESULT invocation_read_raw(Invocation *invocation, Str path, const Json *query, Str *out);
