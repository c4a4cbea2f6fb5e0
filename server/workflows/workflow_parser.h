/* Parses a stored workflow: a profile of `flow` blocks, with an `input` and an `output`. */
#pragma once

#include "server/config/profile.h"
#include "server/workflows/input_fields.h"

#define WORKFLOWS_FOLDER "workflows/" /* of their records, in the namespace's system area */
#define WORKFLOW_MAX_BYTES (256 << 10)

typedef struct {
    Profile profile;
    ProfileInput input;
    const Json *output; /* the reply's data, as written: see value_sources.h */
} Workflow;

/* Fails with ERR_INVALID, naming the line. The result borrows from `text`. */
RESULT workflow_parse(Arena *arena, Str text, Workflow *out);
