/* Results on standard output, as -format and -field ask for them. */
#pragma once

#include "cli/core/invocation.h"
#include "cli/core/safe_print.h"

#define OUTPUT_DELETED "Data deleted (if it existed) at"

/* A reply: its lease, token, wrapping and data. */
RESULT output_reply(const Invocation *invocation, const Json *reply);

/* The same after a change. If the reply has nothing to show, a table says "Success! <done>: <path>". */
RESULT output_change(const Invocation *invocation, const Json *reply, const char *done, Str path);

/* Sends a change, and prints its reply with output_change. */
RESULT output_write(Invocation *invocation, const char *method, Str path, const Json *data);
RESULT output_delete(Invocation *invocation, Str path, const Json *query);

/* An object's members. */
RESULT output_object(const Invocation *invocation, const Json *object);

/* The value that -field names. Fails if it is absent. */
RESULT output_field(const Invocation *invocation, const Json *value);

void output_json(const Invocation *invocation, const Json *value);

/* As a table, whatever the format. */
void output_pairs(const Invocation *invocation, const Json *object);

/* "<label> 1: <share>" for each, and then an empty line. */
void output_shares(const char *label, const Json *shares);

/* The members of `shape`, which is an object in JSON, with the values that `object` has for them, if it has any. */
Json *output_shaped(Arena *arena, const char *shape, const Json *object);

/* The same, and the other members of `object` too. */
Json *output_completed(Arena *arena, const char *shape, const Json *object);

/* Whether the result is wanted as a table, and whole. */
bool output_is_table(const Invocation *invocation);
