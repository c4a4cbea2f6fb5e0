/* A node, and the steps that can be made with it. A step is a JSON object: tests/faults/failing.py has its members. */
#pragma once

#include "server/node.h"
#include "tests/faults/failing/fault.h"

enum {
    STATUS_NO_CONTENT = 204,
    STATUS_FIRST_FAILURE = 400,
    STATUS_INTERNAL_ERROR = 500,
};

typedef struct {
    Config config;
    Str audit_log; /* the file of its one audit device */
    Node *node;    /* NULL while it is stopped */
} Subject;

/* All that can be seen of a step afterwards. */
typedef struct {
    int status;
    Json *headers;
    Str body;
    Str changes;
    bool has_changed_state; /* from uninitialised, sealed or unsealed to another */
    Str audit_entries;
    bool has_met_fault;
} Outcome;

/* Makes the step under the fault. A failure is the test's own: the server's is in the outcome, which is in the arena.
 */
RESULT step_make(Subject *subject, Arena *arena, const Json *step, Fault fault, Outcome *out);

/* Puts storage back, and as much of the node as the step asks for. */
RESULT step_undo(Subject *subject, const Json *step);

void subject_stop(Subject *subject);
