#include "cli/reencrypt/column_pass.h"

#include "cli/io/progress.h"
#include "cli/io/safe_print.h"
#include "cli/reencrypt/column_value.h"

#define RETRIES 7 /* after 0.5 s, 1 s and so on */
#define FIRST_RETRY_PAUSE (500 * MILLISECOND)
#define ROUNDS_FOR_BUSY_ROWS 4
#define BUSY_PAUSE (20 * MILLISECOND)
#define SAVE_INTERVAL (250 * MILLISECOND)
#define REPORT_INTERVAL (5 * SECOND)
#define MAX_COMPLAINTS 100

typedef struct {
    Job *job;
    Arena *arena;
    const Column *column;
    Outcome *outcome;
    Str source;
    Buf after;
    Progress progress;
    Duration saved;
    Duration next_report;
    int64_t complaints;
} Pass;

/* One reading of a page. Nothing of it counts until it is the last. */
typedef struct {
    Arena *arena;
    Page page;
    Value *values;
    Str *problems; /* for each cell: why it cannot be read, or empty */
    Findings findings;
    bool has_refreshed_key;
} Reading;

static void reading_release(Reading *reading)
{
    arena_free(reading->arena);
}
DEFINE_CLEANUP(Reading, reading_release)

bool job_retries(const Job *job, Result result, unsigned *tries)
{
    const bool may_pass = result.kind == ERR_UNAVAILABLE || result.kind == ERR_THROTTLED;
    if (!may_pass || (*tries == RETRIES && job->repeat == 0))
        return false;
    print_err("Will try again: %s\n", error_message());
    clock_sleep(FIRST_RETRY_PAUSE << *tries);
    *tries += *tries < RETRIES;
    return true;
}

Str pass_source(Arena *arena, const Job *job, const Column *column)
{
    return str_format(arena, "%.*s/%.*s", STR_ARG(job->source_prefix), STR_ARG(column->name));
}

/* Reading a page */

static void give_up_on(Reading *reading, size_t at, Str problem)
{
    reading->values[at] = (Value){0};
    reading->problems[at] = str_copy(reading->arena, problem.len > 0 ? problem : STR("the server gave no reason"));
    reading->findings.unreadable++;
}

static RESULT read_cell(RemoteKey *key, Reading *reading, size_t at)
{
    const Str bytes = reading->page.cells[at].value;
    Value *value = &reading->values[at];
    if (bytes.len == 0 || str_is(bytes, "null"))
        return OK;
    if (failed(value_read(reading->arena, bytes, key->id, value))) {
        give_up_on(reading, at, str_of(error_message()));
        return OK;
    }
    reading->findings.foreign += value->ciphertext.len == 0;
    if (value->version > key->newest && !reading->has_refreshed_key) {
        reading->has_refreshed_key = true;
        GUARD(remote_key_refresh(key, reading->arena));
    }
    if (value->version > key->newest)
        give_up_on(reading, at, STR("the key has no such version"));
    return OK;
}

static bool is_outdated(const RemoteKey *key, const Value *value)
{
    return value->version > 0 && value->version < key->latest;
}

static RESULT rewrap_page(const Pass *pass, Reading *reading)
{
    Arena *arena = reading->arena;
    const RemoteKey *key = &pass->job->key;
    StrList ciphertexts = {0};
    for (size_t i = 0; i < reading->page.count; i++) {
        if (is_outdated(key, &reading->values[i]))
            strlist_add(arena, &ciphertexts, reading->values[i].ciphertext);
    }
    const Json *results = NULL;
    GUARD(remote_key_rewrap(key, arena, ciphertexts, &results));

    Replacements wanted = {0};
    for (size_t i = 0, next = 0; i < reading->page.count; i++) {
        if (!is_outdated(key, &reading->values[i]))
            continue;
        const Json *result = json_at(results, next++);
        Value fresh;
        if (failed(value_read(arena, json_get_str(result, "ciphertext"), key->id, &fresh))) {
            give_up_on(reading, i, json_get_str(result, "error"));
            continue;
        }
        ENSURE(fresh.version >= key->latest, ERR_UNAVAILABLE, "the server does not have the key's latest version yet");
        strlist_add(arena, &wanted.keys, reading->page.cells[i].key);
        strlist_add(arena, &wanted.old_values, reading->page.cells[i].value);
        strlist_add(arena, &wanted.new_values, value_with(arena, &reading->values[i], fresh.ciphertext));
    }
    size_t replaced = 0;
    if (wanted.keys.count > 0)
        GUARD(column_replace(pass->column, arena, &wanted, &replaced));
    pass->outcome->findings.rewrapped += (int64_t)replaced;
    reading->findings.busy = (int64_t)(wanted.keys.count - replaced);
    return OK;
}

/* Replaces the reading that was there. */
static RESULT read_page(const Pass *pass, Reading *reading)
{
    reading_release(reading);
    *reading = (Reading){.arena = arena_new(0)};
    ENSURE_ALLOCATED(reading->arena);
    GUARD(column_read(pass->column, reading->arena, buf_str(&pass->after), &reading->page));
    reading->findings.rows = (int64_t)reading->page.count;
    reading->values = ARENA_ARRAY(reading->arena, Value, reading->page.count);
    reading->problems = ARENA_ARRAY(reading->arena, Str, reading->page.count);
    GUARD(arena_check(reading->arena));
    for (size_t i = 0; i < reading->page.count; i++)
        GUARD(read_cell(&pass->job->key, reading, i));
    GUARD(arena_check(reading->arena));
    return pass->job->is_survey ? OK : rewrap_page(pass, reading);
}

/* A row that was changed or locked meanwhile may still hold an old version, so its page is read again. */
static RESULT settle_page(const Pass *pass, Reading *reading)
{
    for (unsigned round = 0, tries = 0; round < ROUNDS_FOR_BUSY_ROWS;) {
        clock_sleep(round * round * BUSY_PAUSE);
        const Result result = read_page(pass, reading);
        if (failed(result))
            progress_clear(&pass->progress);
        if (job_retries(pass->job, result, &tries))
            continue;
        GUARD(result);
        round = reading->findings.busy > 0 ? round + 1 : ROUNDS_FOR_BUSY_ROWS;
    }
    return OK;
}

/* Moving on */

static void complain(Pass *pass, Arena *arena, Str key, Str problem)
{
    if (++pass->complaints > MAX_COMPLAINTS)
        return;
    const Str row = json_to_text(arena, json_new_str(arena, str_slice(key, 1, key.len - 1)));
    progress_clear(&pass->progress);
    print_err("%.*s: cannot read the value of row %.*s: %.*s\n", STR_ARG(pass->column->name), STR_ARG(row),
              STR_ARG(problem));
}

static RESULT count_version(Pass *pass, int64_t version)
{
    Outcome *outcome = pass->outcome;
    if ((size_t)version > outcome->versions) {
        int64_t *counts = ARENA_ARRAY(pass->arena, int64_t, (size_t)pass->job->key.newest);
        ENSURE_ALLOCATED(counts);
        for (size_t i = 0; i < outcome->versions; i++)
            counts[i] = outcome->by_version[i];
        outcome->by_version = counts;
        outcome->versions = (size_t)pass->job->key.newest;
    }
    outcome->by_version[version - 1]++;
    return OK;
}

static RESULT move_past(Pass *pass, const Reading *reading)
{
    const Page page = reading->page;
    Findings *findings = &pass->outcome->findings;
    for (size_t i = 0; i < page.count; i++) {
        if (reading->problems[i].len > 0)
            complain(pass, reading->arena, page.cells[i].key, reading->problems[i]);
        if (pass->job->is_survey && reading->values[i].version > 0)
            GUARD(count_version(pass, reading->values[i].version));
    }
    findings_add(findings, reading->findings);
    if (page.count > 0) {
        pass->after.len = 0;
        buf_add(&pass->after, page.cells[page.count - 1].key);
    }
    GUARD(arena_check(pass->arena));
    progress_update(&pass->progress, findings->rows, pass->column->rows);
    if (page.count > 0 && clock_monotonic() - pass->saved < SAVE_INTERVAL)
        return OK;
    pass->saved = clock_monotonic();
    return state_save(&pass->job->state, reading->arena, pass->source, buf_str(&pass->after), *findings);
}

/* For the console. The work does not depend on it, so a failure is no reason to stop. */
static void report_progress(Pass *pass, const Reading *reading)
{
    Job *job = pass->job;
    const bool is_finished = reading->page.count == 0;
    if (job->is_survey || job->is_unheard || (!is_finished && clock_monotonic() < pass->next_report))
        return;
    pass->next_report = clock_monotonic() + REPORT_INTERVAL;
    const Result sent =
        remote_key_report_progress(&job->key, reading->arena, pass->source, &pass->progress, is_finished);
    job->is_unheard = failed(sent) && sent.kind != ERR_UNAVAILABLE && sent.kind != ERR_THROTTLED;
    if (sent.kind != ERR_DENIED)
        return;
    progress_clear(&pass->progress);
    (void)fputs("The console will not show this run: the token may not update the key's usage.\n", stderr);
}

/* Resting in proportion to the time that a page took gives way to a database that is busy. */
static void throttle(const Job *job, Duration worked, size_t rows)
{
    const Duration for_duty = worked / job->duty * (100 - job->duty);
    const Duration for_rate = job->rate > 0 ? (Duration)rows * SECOND / job->rate - worked : 0;
    const Duration rest = for_duty < MINUTE ? for_duty : MINUTE;
    clock_sleep(rest > for_rate ? rest : for_rate);
}

Result pass_run(Job *job, Arena *arena, const Column *column, Outcome *out)
{
    *out = (Outcome){0};
    Pass pass = {job, arena, column, out, pass_source(arena, job, column), buf_new(arena)};
    Str after;
    GUARD(state_load(&job->state, arena, pass.source, &after, &out->findings));
    buf_add(&pass.after, after);
    if (after.len > 0)
        print_err("%.*s: resuming after %lld rows\n", STR_ARG(column->name), (long long)out->findings.rows);
    pass.progress = progress_start(column->name, "rows", out->findings.rows, column->rows);

    SCOPED(reading_release) Reading *reading = &(Reading){0};
    do {
        const Duration start = clock_monotonic();
        GUARD(settle_page(&pass, reading));
        GUARD(move_past(&pass, reading));
        throttle(job, clock_monotonic() - start, reading->page.count);
        report_progress(&pass, reading);
    } while (reading->page.count > 0);
    progress_finish(&pass.progress);
    return OK;
}
