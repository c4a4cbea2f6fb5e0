#include "cli/reencrypt/column_scan.h"

#include "cli/core/safe_print.h"
#include "cli/io/progress.h"
#include "cli/reencrypt/column_value.h"

#define RETRIES 7 /* after 0.5 s, 1 s and so on */
#define FIRST_RETRY_PAUSE (500 * MILLISECOND)
#define ROUNDS_FOR_BUSY_ROWS 4
#define BUSY_PAUSE (20 * MILLISECOND)
#define SAVE_INTERVAL (250 * MILLISECOND)
#define REPORT_INTERVAL (5 * SECOND)
#define MAX_REPORTED_ROWS 100

typedef struct {
    ReencryptJob *job;
    Arena *arena;
    const Column *column;
    Outcome *outcome;
    Str source;
    Buf after;
    Progress progress;
    Duration saved;
    Duration next_report;
    int64_t reported_count;
} ColumnScan;

/* One read of a page. Its results count only if the page is not read again. */
typedef struct {
    Arena *arena;
    Page page;
    Value *values;
    Str *problems; /* for each cell: why it cannot be read, or empty */
    RowCounts row_counts;
    bool has_refreshed_key;
} PageRead;

static void page_read_release(PageRead *page_read)
{
    arena_free(page_read->arena);
}
DEFINE_CLEANUP(PageRead, page_read_release)

bool job_retries(const ReencryptJob *job, Result result, unsigned *tries)
{
    const bool is_transient = result.kind == ERR_UNAVAILABLE || result.kind == ERR_THROTTLED;
    if (!is_transient || (*tries == RETRIES && job->repeat == 0))
        return false;
    print_err("Will try again: %s\n", error_message());
    clock_sleep(FIRST_RETRY_PAUSE << *tries);
    *tries += *tries < RETRIES;
    return true;
}

Str column_scan_source(Arena *arena, const ReencryptJob *job, const Column *column)
{
    return str_format(arena, "%.*s/%.*s", STR_ARG(job->source_prefix), STR_ARG(column->name));
}

/* Reading a page */

static void give_up_on(PageRead *page_read, size_t at, Str problem)
{
    page_read->values[at] = (Value){0};
    page_read->problems[at] = str_copy(page_read->arena, problem.len > 0 ? problem : STR("the server gave no reason"));
    page_read->row_counts.unreadable++;
}

static RESULT read_cell(RemoteKey *key, PageRead *page_read, size_t at)
{
    const Str bytes = page_read->page.cells[at].value;
    Value *value = &page_read->values[at];
    if (bytes.len == 0 || str_is(bytes, "null"))
        return OK;
    if (failed(value_read(page_read->arena, bytes, key->id, value))) {
        give_up_on(page_read, at, str_of(error_message()));
        return OK;
    }
    page_read->row_counts.foreign += value->ciphertext.len == 0;
    if (value->version > key->newest && !page_read->has_refreshed_key) {
        page_read->has_refreshed_key = true;
        GUARD(remote_key_refresh(key, page_read->arena));
    }
    if (value->version > key->newest)
        give_up_on(page_read, at, STR("the key has no such version"));
    return OK;
}

static bool is_outdated(const RemoteKey *key, const Value *value)
{
    return value->version > 0 && value->version < key->latest;
}

static RESULT rewrap_page(const ColumnScan *scan, PageRead *page_read)
{
    Arena *arena = page_read->arena;
    const RemoteKey *key = &scan->job->key;
    StrList ciphertexts = {0};
    for (size_t i = 0; i < page_read->page.count; i++) {
        if (is_outdated(key, &page_read->values[i]))
            strlist_add(arena, &ciphertexts, page_read->values[i].ciphertext);
    }
    const Json *results = NULL;
    GUARD(remote_key_rewrap(key, arena, ciphertexts, &results));

    Replacements wanted = {0};
    for (size_t i = 0, next = 0; i < page_read->page.count; i++) {
        if (!is_outdated(key, &page_read->values[i]))
            continue;
        const Json *result = json_at(results, next++);
        Value fresh;
        if (failed(value_read(arena, json_get_str(result, "ciphertext"), key->id, &fresh))) {
            give_up_on(page_read, i, json_get_str(result, "error"));
            continue;
        }
        ENSURE(fresh.version >= key->latest, ERR_UNAVAILABLE, "the server does not have the key's latest version yet");
        strlist_add(arena, &wanted.keys, page_read->page.cells[i].key);
        strlist_add(arena, &wanted.old_values, page_read->page.cells[i].value);
        strlist_add(arena, &wanted.new_values, value_with(arena, &page_read->values[i], fresh.ciphertext));
    }
    size_t replaced = 0;
    if (wanted.keys.count > 0)
        GUARD(column_replace(scan->column, arena, &wanted, &replaced));
    scan->outcome->row_counts.rewrapped += (int64_t)replaced;
    page_read->row_counts.busy = (int64_t)(wanted.keys.count - replaced);
    return OK;
}

/* Replaces the reading that was there. */
static RESULT read_page(const ColumnScan *scan, PageRead *page_read)
{
    page_read_release(page_read);
    *page_read = (PageRead){.arena = arena_new(0)};
    ENSURE_ALLOCATED(page_read->arena);
    GUARD(column_read(scan->column, page_read->arena, buf_str(&scan->after), &page_read->page));
    page_read->row_counts.rows = (int64_t)page_read->page.count;
    page_read->values = ARENA_ARRAY(page_read->arena, Value, page_read->page.count);
    page_read->problems = ARENA_ARRAY(page_read->arena, Str, page_read->page.count);
    GUARD(arena_check(page_read->arena));
    for (size_t i = 0; i < page_read->page.count; i++)
        GUARD(read_cell(&scan->job->key, page_read, i));
    GUARD(arena_check(page_read->arena));
    return scan->job->is_survey ? OK : rewrap_page(scan, page_read);
}

/* A row that was changed or locked meanwhile may still hold an old version, so its page is read again. */
static RESULT read_page_with_retries(const ColumnScan *scan, PageRead *page_read)
{
    for (unsigned round = 0, tries = 0; round < ROUNDS_FOR_BUSY_ROWS;) {
        clock_sleep(round * round * BUSY_PAUSE);
        const Result result = read_page(scan, page_read);
        if (failed(result))
            progress_clear(&scan->progress);
        if (job_retries(scan->job, result, &tries))
            continue;
        GUARD(result);
        round = page_read->row_counts.busy > 0 ? round + 1 : ROUNDS_FOR_BUSY_ROWS;
    }
    return OK;
}

/* Moving on */

static void report_unreadable(ColumnScan *scan, Arena *arena, Str key, Str problem)
{
    if (++scan->reported_count > MAX_REPORTED_ROWS)
        return;
    const Str row = json_to_text(arena, json_new_str(arena, str_slice(key, 1, key.len - 1)));
    progress_clear(&scan->progress);
    print_err("%.*s: cannot read the value of row %.*s: %.*s\n", STR_ARG(scan->column->name), STR_ARG(row),
              STR_ARG(problem));
}

static RESULT count_version(ColumnScan *scan, int64_t version)
{
    Outcome *outcome = scan->outcome;
    if ((size_t)version > outcome->versions) {
        int64_t *counts = ARENA_ARRAY(scan->arena, int64_t, (size_t)scan->job->key.newest);
        ENSURE_ALLOCATED(counts);
        for (size_t i = 0; i < outcome->versions; i++)
            counts[i] = outcome->by_version[i];
        outcome->by_version = counts;
        outcome->versions = (size_t)scan->job->key.newest;
    }
    outcome->by_version[version - 1]++;
    return OK;
}

static RESULT move_past(ColumnScan *scan, const PageRead *page_read)
{
    const Page page = page_read->page;
    RowCounts *row_counts = &scan->outcome->row_counts;
    for (size_t i = 0; i < page.count; i++) {
        if (page_read->problems[i].len > 0)
            report_unreadable(scan, page_read->arena, page.cells[i].key, page_read->problems[i]);
        if (scan->job->is_survey && page_read->values[i].version > 0)
            GUARD(count_version(scan, page_read->values[i].version));
    }
    row_counts_add(row_counts, page_read->row_counts);
    if (page.count > 0) {
        scan->after.len = 0;
        buf_add(&scan->after, page.cells[page.count - 1].key);
    }
    GUARD(arena_check(scan->arena));
    progress_update(&scan->progress, row_counts->rows, scan->column->rows);
    if (page.count > 0 && clock_monotonic() - scan->saved < SAVE_INTERVAL)
        return OK;
    scan->saved = clock_monotonic();
    return state_save(&scan->job->state, page_read->arena, scan->source, buf_str(&scan->after), *row_counts);
}

/* For the console. The work does not depend on it, so a failure is no reason to stop. */
static void report_progress(ColumnScan *scan, const PageRead *page_read)
{
    ReencryptJob *job = scan->job;
    const bool is_finished = page_read->page.count == 0;
    if (job->is_survey || job->is_progress_refused || (!is_finished && clock_monotonic() < scan->next_report))
        return;
    scan->next_report = clock_monotonic() + REPORT_INTERVAL;
    const Result sent =
        remote_key_report_progress(&job->key, page_read->arena, scan->source, &scan->progress, is_finished);
    job->is_progress_refused = failed(sent) && sent.kind != ERR_UNAVAILABLE && sent.kind != ERR_THROTTLED;
    if (sent.kind != ERR_DENIED)
        return;
    progress_clear(&scan->progress);
    (void)fputs("The console will not show this run: the token may not update the key's usage.\n", stderr);
}

/* Pausing in proportion to the time that a page took slows the job down when the database is busy. */
static void throttle(const ReencryptJob *job, Duration worked, size_t rows)
{
    const Duration for_duty = worked / job->duty * (100 - job->duty);
    const Duration for_rate = job->rate > 0 ? (Duration)rows * SECOND / job->rate - worked : 0;
    const Duration rest = for_duty < MINUTE ? for_duty : MINUTE;
    clock_sleep(rest > for_rate ? rest : for_rate);
}

Result column_scan_run(ReencryptJob *job, Arena *arena, const Column *column, Outcome *out)
{
    *out = (Outcome){0};
    ColumnScan scan = {job, arena, column, out, column_scan_source(arena, job, column), buf_new(arena)};
    Str after;
    GUARD(state_load(&job->state, arena, scan.source, &after, &out->row_counts));
    buf_add(&scan.after, after);
    if (after.len > 0)
        print_err("%.*s: resuming after %lld rows\n", STR_ARG(column->name), (long long)out->row_counts.rows);
    scan.progress = progress_start(column->name, "rows", out->row_counts.rows, column->rows);

    SCOPED(page_read_release) PageRead *page_read = &(PageRead){0};
    do {
        const Duration start = clock_monotonic();
        GUARD(read_page_with_retries(&scan, page_read));
        GUARD(move_past(&scan, page_read));
        throttle(job, clock_monotonic() - start, page_read->page.count);
        report_progress(&scan, page_read);
    } while (page_read->page.count > 0);
    progress_finish(&scan.progress);
    return OK;
}
