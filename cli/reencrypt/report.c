#include "cli/reencrypt/report.h"

#include "cli/core/safe_print.h"

void report_rewrapping(const ReencryptJob *job, const Column *column, RowCounts row_counts)
{
    print_out("%.*s: %lld rows, %lld rewrapped to version %lld, %lld under other keys, %lld unreadable, %lld busy\n",
              STR_ARG(column->name), (long long)row_counts.rows, (long long)row_counts.rewrapped,
              (long long)job->key.latest, (long long)row_counts.foreign, (long long)row_counts.unreadable,
              (long long)row_counts.busy);
}

static void print_share(const char *label, int64_t count, int64_t rows)
{
    if (count > 0)
        print_out("  %-14s %12lld %6.1f%%\n", label, (long long)count, 100.0 * (double)count / (double)rows);
}

Result report_survey(const ReencryptJob *job, Arena *arena, const Column *column, const Outcome *outcome,
                     const Json **usage)
{
    const RowCounts row_counts = outcome->row_counts;
    int64_t empty = row_counts.rows - row_counts.foreign - row_counts.unreadable;
    Json *rows = json_new_object(arena);
    print_out("%.*s: %lld rows\n", STR_ARG(column->name), (long long)row_counts.rows);
    for (size_t i = 0; i < outcome->versions; i++) {
        const int64_t count = outcome->by_version[i];
        print_share(str_format(arena, "version %zu", i + 1).ptr, count, row_counts.rows);
        if (count > 0)
            json_append(rows, str_format(arena, "%zu", i + 1), json_new_int(arena, count));
        empty -= count;
    }
    print_share("empty", empty, row_counts.rows);
    print_share("other keys", row_counts.foreign, row_counts.rows);
    print_share("unreadable", row_counts.unreadable, row_counts.rows);

    Result result;
    unsigned tries = 0;
    do
        result = remote_key_report(&job->key, arena, column_scan_source(arena, job, column), rows, usage);
    while (job_retries(job, result, &tries));
    return error_context(result, "cannot store the survey");
}

void report_verdict(const Json *usage)
{
    if (usage == NULL) {
        print_out("The server keeps no surveys.\n");
        return;
    }
    /* Versions are removed from the oldest on, so one that is in use keeps all later ones. */
    const Json *versions = json_get(usage, "versions");
    int64_t oldest = json_get_int(usage, "latest_version");
    int64_t needed = oldest;
    JSON_EACH_MEMBER (version, versions) {
        int64_t number = 0;
        if (!str_to_int(version->key, &number))
            continue;
        oldest = number < oldest ? number : oldest;
        needed = number < needed && json_get_int(version->value, "rows") > 0 ? number : needed;
    }
    print_out("By the surveys of %zu column(s), ", json_count(json_get(usage, "surveys")));
    if (needed == oldest)
        print_out("no version can go: version %lld is in use.\n", (long long)needed);
    else if (needed == oldest + 1)
        print_out("version %lld can go.\n", (long long)oldest);
    else
        print_out("versions %lld to %lld can go.\n", (long long)oldest, (long long)needed - 1);
}
