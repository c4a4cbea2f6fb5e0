/* Takes over an OpenBao's data, and hands it back. docs/moving-from-openbao.md describes both for operators.
 *
 *     check -> copy -> later pass -> verify -> later passes -> fence -> last pass -> ready
 *
 * Each pass reads one snapshot of OpenBao's rows. What a step does is logged. */
#pragma once

#include "server/config/config.h"
#include "takeover/report.h"

typedef struct {
    const Config *config;
    /* At most one of these. Without either, OpenBao's rows are in the configuration's PostgreSQL. */
    Str snapshot;
    Str files;
    bool only_checks;
    /* For a server that is starting: it is no failure if there is nothing to take over, and it waits for what a command
     * would leave to its user. */
    bool is_server;

    /* The next unseal share, as it was typed; empty if there is no more. NULL if none can be had. */
    RESULT (*read_share)(Arena *arena, const char *label, Str *out);
    bool asks_for_shares; /* a person answers for the seal that the label names, so wrong shares are a failure */

    /* Called often during each long step, and at its end with `has_ended`. */
    void (*show_progress)(const char *step, uint64_t done, uint64_t total, bool has_ended);
} TakeoverOptions;

typedef struct {
    Report report;     /* the caller sets its arena and its skips */
    Str version;       /* of the OpenBao; empty if its rows were not read */
    Duration estimate; /* of a whole takeover, after a check */
    Duration pause;    /* from the fence until the store was ready */
    bool was_done;     /* the store was ready before */
} TakeoverOutcome;

/* Each fails if the report has a problem that is not skipped. */
RESULT takeover_run(const TakeoverOptions *options, TakeoverOutcome *outcome);
RESULT takeover_undo(const TakeoverOptions *options, TakeoverOutcome *outcome);
