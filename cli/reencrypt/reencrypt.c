/* `coffer reencrypt` */
#include <stdlib.h>

#include "cli/core/command.h"
#include "cli/reencrypt/column_value.h"
#include "cli/reencrypt/report.h"
#include "storage/postgres/client/operator_settings.h"

#define CONNECT_TIMEOUT (30 * SECOND)

static const Flag FLAGS[] = {
    {"key", "<name>", NULL, "The transit key. Required."},
    {"mount", "<path>", NULL, "Where the transit engine is mounted. The default is transit."},
    {"context", "<base64>", NULL, "The context of all values, for a derived key."},
    {"database", "<url>", "REENCRYPT_DATABASE", "The application's database. PG* variables fill in what it omits."},
    {"survey", NULL, NULL, "Change no row: count the rows by version, and store that in the key's usage."},
    {"source", "<name>", NULL, "What surveys call the database. The default is host:port/database."},
    {"state", "<file>", NULL, "Keep the position here, so that a run that was stopped resumes."},
    {"repeat", "<duration>", NULL, "Run for ever, with this pause between rounds."},
    {"duty", "<percent>", NULL, "Work for this share of the time, and rest for the remainder. The default is 50."},
    {"rate", "<rows>", NULL, "Read at most this many rows a second."},
    {"batch", "<rows>", NULL, "Rows to read, and to update in one transaction. The default is 1000."},
    {0},
};

typedef struct {
    ReencryptJob job;
    Connection *connection;
    StrList names;
    int64_t page_rows;
} Plan;

/* Setting up */

/* Leaves `number` as it is unless the flag is given. */
static RESULT read_number(const Flags *flags, const char *name, int64_t most, int64_t *number)
{
    const Str text = flags_get(flags, name);
    ENSURE(text.len == 0 || (str_to_int(text, number) && *number >= 1 && *number <= most), ERR_INVALID,
           "-%s must be a number from 1 to %lld", name, (long long)most);
    return OK;
}

static RESULT read_options(const Flags *flags, Plan *plan)
{
    ReencryptJob *job = &plan->job;
    STRLIST_EACH (name, flags->arguments)
        ENSURE(!str_starts(*name, STR("-")), ERR_INVALID, "flag provided but not defined: %.*s",
               STR_ARG(str_slice(*name, 0, str_find_byte(*name, '='))));
    ENSURE(flags_get(flags, "key").len > 0, ERR_INVALID, "-key is required");
    ENSURE(flags->arguments.count > 0, ERR_INVALID, "name at least one column, as table.column");
    plan->names = flags->arguments;
    job->is_survey = flags_is_on(flags, "survey");
    job->state.path = flags_get(flags, "state");
    ENSURE(!job->is_survey || job->state.path.len == 0, ERR_INVALID, "a survey does not resume: leave out -state");
    const Str repeat = flags_get(flags, "repeat");
    ENSURE(repeat.len == 0 || (duration_parse(repeat, &job->repeat) && job->repeat > 0), ERR_INVALID,
           "-repeat must be a duration, such as 10m");
    GUARD(read_number(flags, "duty", 100, &job->duty));
    GUARD(read_number(flags, "rate", 1000000000, &job->rate));
    GUARD(read_number(flags, "batch", 10000, &plan->page_rows));
    if (job->rate > 0 && job->rate < plan->page_rows)
        plan->page_rows = job->rate;
    return OK;
}

static RESULT open_key(Arena *arena, const Flags *flags, RemoteKey *key)
{
    const Str mount = str_trim_byte(flags_get(flags, "mount"), '/');
    key->mount = mount.len > 0 ? mount : STR("transit");
    key->name = flags_get(flags, "key");
    ENSURE(!str_has_byte(key->name, '/'), ERR_INVALID, "-key is a name, without a slash: its mount goes in -mount");
    key->context = flags_get(flags, "context");
    GUARD(value_key_id(arena, key->name, &key->id));
    GUARD(client_new(arena, flags, &key->client));
    return remote_key_refresh(key, arena);
}

static RESULT open_database(Arena *arena, const Flags *flags, Plan *plan)
{
    /* In other styles a time's zone is an abbreviation, which may read back as another zone. */
    ENSURE(setenv("PGDATESTYLE", "ISO", true) == 0, ERR_INTERNAL, "cannot set the style of dates");
    /* Names on the command line are UTF-8, whatever the database's encoding is. */
    ENSURE(setenv("PGCLIENTENCODING", "UTF8", true) == 0, ERR_INTERNAL, "out of memory");
    const Str url = str_copy(arena, flags_get(flags, "database"));
    GUARD(operator_url_check(url));
    *plan->connection = (Connection){.url = url.ptr, .is_operators = true};
    GUARD(connection_open(plan->connection, clock_monotonic() + CONNECT_TIMEOUT));
    const PGconn *link = plan->connection->link;
    plan->job.source_prefix = flags_get(flags, "source").len > 0
                                  ? flags_get(flags, "source")
                                  : str_format(arena, "%s:%s/%s", PQhost(link), PQport(link), PQdb(link));
    return OK;
}

/* A round: one scan of each column */

/* All are checked before any is changed. */
static RESULT prepare_round(Plan *plan, Arena *arena, Column *columns)
{
    RemoteKey *key = &plan->job.key;
    GUARD(remote_key_refresh(key, arena));
    plan->job.state.goal =
        str_format(arena, "%.*s/keys/%.*s v%lld", STR_ARG(key->mount), STR_ARG(key->name), (long long)key->latest);
    for (size_t i = 0; i < plan->names.count; i++)
        GUARD(error_context(column_open(arena, plan->connection, plan->names.items[i], plan->page_rows, &columns[i]),
                            "%.*s", STR_ARG(plan->names.items[i])));
    return OK;
}

static RESULT run_round(Plan *plan, RowCounts *sum)
{
    ReencryptJob *job = &plan->job;
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Column *columns = ARENA_ARRAY(arena, Column, plan->names.count);
    ENSURE_ALLOCATED(columns);
    Result prepared;
    unsigned tries = 0;
    do
        prepared = prepare_round(plan, arena, columns);
    while (job_retries(job, prepared, &tries));
    GUARD(prepared);

    const Json *usage = NULL;
    for (const Column *column = columns; column < columns + plan->names.count; column++) {
        Outcome outcome;
        GUARD(error_context(column_scan_run(job, arena, column, &outcome), "%.*s", STR_ARG(column->name)));
        row_counts_add(sum, outcome.row_counts);
        if (job->is_survey)
            GUARD(report_survey(job, arena, column, &outcome, &usage));
        else
            report_rewrapping(job, column, outcome.row_counts);
    }
    if (job->is_survey)
        report_verdict(usage);
    (void)fflush(stdout);
    return state_remove(&job->state);
}

DEFINE_CLEANUP(Connection, connection_close)

static RESULT reencrypt(Arena *arena, const Flags *flags)
{
    SCOPED(connection_close) Connection *connection = &(Connection){0};
    Plan plan = {.job = {.duty = 50}, .connection = connection, .page_rows = 1000};
    GUARD(read_options(flags, &plan));
    GUARD(open_key(arena, flags, &plan.job.key));
    GUARD(open_database(arena, flags, &plan));
    RowCounts row_counts;
    do {
        row_counts = (RowCounts){0};
        GUARD(run_round(&plan, &row_counts));
        clock_sleep(plan.job.repeat);
    } while (plan.job.repeat > 0);
    ENSURE(row_counts.unreadable == 0, ERR_INVALID,
           "%lld value(s) could not be read, and may still need an old version", (long long)row_counts.unreadable);
    ENSURE(row_counts.busy == 0, ERR_INVALID, "%lld row(s) stayed locked or kept changing: run it again",
           (long long)row_counts.busy);
    return OK;
}

const Command REENCRYPT_COMMAND = {
    .name = "reencrypt",
    .summary = "Rewrap the values in PostgreSQL columns under a transit key's latest version",
    .example = "coffer reencrypt -key=orders -database=postgres://rotator@db.internal/shop customers.card",
    .usage = " [options] [schema.]table.column...",
    .flags = FLAGS,
    .max_arguments = SIZE_MAX,
    .run = reencrypt,
    .is_client = true,
};
