/* failing-calls CONFIG AUDIT_LOG: reads steps, one a line, and makes each with every one of its storage calls,
 * allocations and random reads failed in turn. It then makes the step for good, and reports in a line. */
#include <stdio.h>
#include <stdlib.h>

#include "tests/faults/failing/disk.h"
#include "tests/faults/failing/step.h"

static const char *const KIND_NAMES[FAULT_KINDS] = {"storage", "allocation", "random", "openssl"};

typedef struct {
    Subject *subject;
    Arena *arena; /* holds what follows */
    const Json *step;
    Outcome expected;
    Json *tally; /* of the verdicts */
    Json *offences;
} Trial;

static bool has_same_effects(const Outcome *a, const Outcome *b)
{
    return str_eq(a->changes, b->changes) && a->has_changed_state == b->has_changed_state;
}

static bool is_same(const Outcome *a, const Outcome *b)
{
    return a->status == b->status && str_eq(a->body, b->body) && json_same(a->headers, b->headers) &&
           has_same_effects(a, b) && str_eq(a->audit_entries, b->audit_entries);
}

/* Empty unless the answer is a server error that holds one message and nothing else. A check that OpenSSL could not
 * make cannot be told from one that did not hold, so there the client may get the blame. */
static Str error_of(Arena *arena, Fault fault, const Outcome *outcome)
{
    const int lowest = fault.kind == FAULT_OPENSSL ? STATUS_FIRST_FAILURE : STATUS_INTERNAL_ERROR;
    const Json *body = NULL;
    if (outcome->status < lowest || failed(json_parse(arena, outcome->body, NULL, &body)) || json_count(body) != 1)
        return STR_EMPTY;
    return json_as_str(json_at(json_get(body, "errors"), 0));
}

static bool admits_of_change(const Trial *trial, Str error)
{
    JSON_EACH_ITEM (words, json_get(trial->step, "admissions")) {
        if (str_find(error, json_as_str(words)) != STR_NOT_FOUND)
            return true;
    }
    return false;
}

static void note_offence(Trial *trial, Fault fault, const char *what, const Outcome *outcome)
{
    Json *offence = json_new_object(trial->arena);
    json_set_str(offence, "what", str_of(what));
    json_set_str(offence, "kind", str_of(KIND_NAMES[fault.kind]));
    json_set_int(offence, "number", (int64_t)fault.number);
    json_set_int(offence, "status", outcome->status);
    json_set_str(offence, "body", str_copy(trial->arena, outcome->body));
    json_set(offence, "stack", fault_stack(trial->arena));
    json_push(trial->offences, offence);
}

static void count(Trial *trial, const char *name)
{
    json_set_int(trial->tally, name, json_get_int(trial->tally, name) + 1);
}

/* Nothing of a failure may linger, in a cache or anywhere else. */
static RESULT try_again(Trial *trial, Arena *arena, Fault fault)
{
    Outcome again;
    GUARD(step_make(trial->subject, arena, trial->step, (Fault){0}, &again));
    if (!is_same(&again, &trial->expected))
        note_offence(trial, fault, "the next try went otherwise", &again);
    return OK;
}

static RESULT judge_request(Trial *trial, Arena *arena, Fault fault, const Outcome *outcome)
{
    const Str error = error_of(arena, fault, outcome);
    const bool has_changed_nothing = has_same_effects(outcome, &(Outcome){0});
    if (is_same(outcome, &trial->expected))
        count(trial, "succeeded");
    else if (error.len > 0 && has_changed_nothing)
        count(trial, "failed");
    else if (admits_of_change(trial, error) && has_same_effects(outcome, &trial->expected))
        count(trial, "unanswered");
    else
        note_offence(trial, fault, has_changed_nothing ? "a wrong answer" : "a change with a wrong answer", outcome);
    return has_changed_nothing ? try_again(trial, arena, fault) : OK;
}

/* Background work has no answer, and may put a task off. Later it must come to the same rows. */
static RESULT judge_tick(Trial *trial, Arena *arena, Fault fault, const Outcome *outcome)
{
    count(trial, is_same(outcome, &trial->expected) ? "succeeded" : "failed");
    Outcome later;
    JSON_EACH_ITEM (step, json_get(trial->step, "later"))
        GUARD(step_make(trial->subject, arena, step, (Fault){0}, &later));
    size_t rows = 0;
    GUARD(disk_count_rows(arena, &rows));
    if ((int64_t)rows != json_get_int(trial->step, "rows_in_the_end"))
        note_offence(trial, fault, "the work was not finished later", outcome);
    return OK;
}

static RESULT fail_each_call(Trial *trial, FaultKind kind)
{
    for (Fault fault = {kind, 1, json_get_bool(trial->step, "lasts")};; fault.number++) {
        SCOPED(arena_free) Arena *arena = arena_new(0);
        ENSURE_ALLOCATED(arena);
        Outcome outcome;
        GUARD(step_undo(trial->subject, trial->step));
        GUARD(step_make(trial->subject, arena, trial->step, fault, &outcome));
        if (!outcome.has_met_fault) {
            ENSURE(is_same(&outcome, &trial->expected), ERR_INTERNAL, "without a fault the step went otherwise: %d %s",
                   outcome.status, outcome.body.ptr);
            return OK;
        }
        count(trial, KIND_NAMES[kind]);
        GUARD((json_get(trial->step, "tick") != NULL ? judge_tick : judge_request)(trial, arena, fault, &outcome));
    }
}

static RESULT report(const Trial *trial)
{
    Arena *arena = trial->arena;
    size_t rows = 0;
    GUARD(disk_count_rows(arena, &rows));
    Json *line = json_new_object(arena);
    json_set_int(line, "status", trial->expected.status);
    json_set(line, "headers", trial->expected.headers);
    json_set_str(line, "body", trial->expected.body);
    json_set_int(line, "rows", (int64_t)rows);
    json_set(line, "tally", trial->tally);
    json_set(line, "offences", trial->offences);
    ENSURE(puts(json_to_text(arena, line).ptr) >= 0 && fflush(stdout) == 0, ERR_INTERNAL, "cannot report");
    return OK;
}

static RESULT run_trial(Subject *subject, Str line)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Trial trial = {subject, arena, .tally = json_new_object(arena), .offences = json_new_array(arena)};
    GUARD(json_parse(arena, line, NULL, &trial.step));
    GUARD(step_make(subject, arena, trial.step, (Fault){0}, &trial.expected));
    const StrList wanted = json_get_strings(arena, trial.step, "faults");
    for (FaultKind kind = 0; kind < FAULT_KINDS; kind++) {
        if (strlist_has(wanted, str_of(KIND_NAMES[kind])))
            GUARD(fail_each_call(&trial, kind));
    }
    GUARD(disk_keep());
    return report(&trial);
}

static RESULT run(Arena *arena, Subject *subject, const char *config)
{
    StrList paths = {0};
    StrList warnings = {0};
    strlist_add(arena, &paths, str_of(config));
    GUARD(config_load(arena, paths, &subject->config, &warnings));
    log_configure(subject->config.log_level, false);
    GUARD(disk_open());
    char *line = NULL;
    size_t size = 0;
    Result result = OK;
    while (!failed(result) && getline(&line, &size, stdin) > 0)
        result = run_trial(subject, str_of(line));
    free(line);
    return result;
}

int main(int count, char **arguments)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    if (arena == NULL || count != 3)
        return EXIT_FAILURE;
    Subject subject = {.audit_log = str_of(arguments[2])};
    const bool has_failed = failed(run(arena, &subject, arguments[1]));
    if (has_failed)
        (void)fprintf(stderr, "%s\n", error_message());
    subject_stop(&subject);
    disk_close();
    return has_failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
