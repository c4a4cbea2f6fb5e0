#include "cli/server/takeover.h"

#include <errno.h>
#include <unistd.h>

#include "cli/core/safe_print.h"
#include "cli/io/progress.h"
#include "cli/io/prompt.h"
#include "cli/server/process.h"
#include "takeover/takeover.h"

#define LONGEST_SHARE_LINE 1024
#define BYTE_ORDER_MARK STR("\xef\xbb\xbf")
#define LOG_INTERVAL (5 * SECOND)

static const Flag FLAGS[] = {
    {"config", "<file>", "CONFIG_PATH", "OpenBao's configuration: a file, or a folder of them.", FLAG_LIST},
    {"check", NULL, NULL, "Read everything and report, but change nothing."},
    {"skip", "<path>", NULL, "Leave behind what cannot be carried at or below this path.", FLAG_LIST},
    {"from-snapshot", "<file>", NULL, "Read a Raft snapshot, into the storage that -config names."},
    {"from-files", "<folder>", NULL, "Read file storage, into the storage that -config names."},
    {"undo", NULL, NULL, "With Coffer stopped, hand the store back to OpenBao with what has changed since."},
    {0},
};

static RESULT ask_for_share(Arena *arena, const char *label, Str *out)
{
    GUARD(prompt_hidden(arena, str_format(arena, "%s (will be hidden): ", label).ptr, out));
    *out = str_trim(*out);
    return OK;
}

/* Byte by byte, so that no share stays in a buffer. Empty lines are passed over. */
static RESULT read_share_line(Arena *arena, UNUSED const char *label, Str *out)
{
    Buf line = buf_new(arena);
    for (char byte = 0; TEMP_FAILURE_RETRY(read(STDIN_FILENO, &byte, 1)) == 1;) {
        if (byte == '\n' && str_trim(str_without_prefix(buf_str(&line), BYTE_ORDER_MARK)).len > 0)
            break;
        ENSURE(line.len < LONGEST_SHARE_LINE, ERR_INVALID, "a line of standard input is too long to be a share");
        buf_add_byte(&line, byte);
    }
    *out = str_trim(str_without_prefix(buf_str(&line), BYTE_ORDER_MARK));
    return arena_check(arena);
}

static void show_progress(const char *step, uint64_t done, uint64_t total, bool has_ended)
{
    static Progress progress;
    if (progress.label.ptr != step)
        progress = progress_start(str_of(step), "rows", 0, (int64_t)total);
    progress_update(&progress, (int64_t)done, (int64_t)total);
    if (has_ended)
        progress_finish(&progress);
}

static void log_progress(const char *step, uint64_t done, uint64_t total, bool has_ended)
{
    static Duration started;
    static Duration shown;
    const Duration now = clock_monotonic();
    if (done == 0)
        started = shown = now;
    if (has_ended) {
        log_info("takeover", "%s: %llu rows in %lld s", step, (unsigned long long)done,
                 (long long)((now - started) / SECOND));
    } else if (now - shown >= LOG_INTERVAL && done <= total) {
        shown = now;
        log_info("takeover", "%s: %llu of %llu rows, %.0f s left", step, (unsigned long long)done,
                 (unsigned long long)total, (double)(now - started) / SECOND * (double)(total - done) / (double)done);
    }
}

static Str describe_problem(Arena *arena, const Problem *problem)
{
    Buf text = buf_new(arena);
    buf_format(&text, "%.*s: %.*s", STR_ARG(problem->path), STR_ARG(problem->reason));
    if (problem->row.len > 0 && str_find(buf_str(&text), problem->row) == STR_NOT_FOUND)
        buf_format(&text, " (row %.*s)", STR_ARG(problem->row));
    return buf_str(&text);
}

static void print_counts(const char *heading, Counts counts)
{
    if (counts.count > 0)
        print_out("%s\n", heading);
    for (size_t i = 0; i < counts.count; i++)
        print_out("%10llu  %s\n", (unsigned long long)counts.items[i].count, counts.items[i].text);
}

static void print_problems(const Report *report, const char *heading, bool are_skipped)
{
    for (size_t i = 0, printed = 0; i < report->problem_count; i++) {
        if (report->problems[i].is_skipped != are_skipped)
            continue;
        if (printed++ == 0)
            print_out("%s\n", heading);
        print_out("  %.*s\n", STR_ARG(describe_problem(report->arena, &report->problems[i])));
    }
}

static void print_report(const TakeoverOutcome *outcome, bool undoes)
{
    const Report *report = &outcome->report;
    if (outcome->version.len > 0)
        print_out("Source: %.*s\n", STR_ARG(outcome->version));
    print_counts(undoes ? "Changes:" : "Found:", report->kinds);
    print_counts("Notes:", report->notes);
    print_problems(report, "Skipped:", true);
    print_problems(report, undoes ? "Cannot be handed back:" : "Cannot be carried:", false);
    if (undoes && !outcome->was_done && report->is_counting)
        print_out("Tokens that Coffer has issued end. OpenBao keeps the seal and the shares that it had.\n");
}

static void print_success(const TakeoverOptions *options, const TakeoverOutcome *outcome, bool undoes)
{
    if (outcome->was_done)
        print_out("Nothing to do: the store has been %s already.\n", undoes ? "handed back" : "taken over");
    else if (options->only_checks)
        print_out("Nothing stands in the way, and nothing has been changed.\n");
    else if (undoes)
        print_out("Success! The store is OpenBao's again.\n");
    else if (outcome->pause > 0)
        print_out("Success! OpenBao is fenced, and %lld ms later the store was ready for coffer server.\n",
                  (long long)(outcome->pause / MILLISECOND));
    else
        print_out("Success! The store is ready for coffer server.\n");
}

static RESULT run_takeover(Arena *arena, const Flags *flags)
{
    GUARD(process_prepare());
    Config config;
    StrList warnings = {0};
    const bool is_terminal = isatty(STDIN_FILENO) == 1;
    const TakeoverOptions options = {
        .config = &config,
        .snapshot = flags_get(flags, "from-snapshot"),
        .files = flags_get(flags, "from-files"),
        .only_checks = flags_is_on(flags, "check"),
        .read_share = is_terminal ? ask_for_share : read_share_line,
        .asks_for_shares = is_terminal,
        .show_progress = show_progress,
    };
    const bool undoes = flags_is_on(flags, "undo");
    ENSURE(flags_all(flags, "config").count > 0, ERR_INVALID, "Must specify at least one config path using -config");
    ENSURE(undoes + flags_has(flags, "from-snapshot") + flags_has(flags, "from-files") <= 1, ERR_INVALID,
           "give only one of -undo, -from-snapshot and -from-files");
    ENSURE(options.snapshot.len + options.files.len > 0 ||
               !(flags_has(flags, "from-snapshot") || flags_has(flags, "from-files")),
           ERR_INVALID, "-from-snapshot and -from-files need a path");
    GUARD(config_load(arena, flags_all(flags, "config"), &config, &warnings));

    TakeoverOutcome outcome = {{arena, flags_all(flags, "skip")}};
    const Result result = undoes ? takeover_undo(&options, &outcome) : takeover_run(&options, &outcome);
    print_report(&outcome, undoes);
    if (options.only_checks && outcome.estimate > 0)
        print_out("The takeover should take about %s.\n",
                  duration_format(arena, (outcome.estimate / SECOND + 1) * SECOND).ptr);
    if (!failed(result))
        print_success(&options, &outcome, undoes);
    (void)fflush(stdout);
    return result;
}

static void log_report(const TakeoverOutcome *outcome)
{
    const Report *report = &outcome->report;
    for (size_t i = 0; i < report->kinds.count; i++)
        log_info("takeover", "found %llu %s", (unsigned long long)report->kinds.items[i].count,
                 report->kinds.items[i].text);
    for (size_t i = 0; i < report->notes.count; i++)
        log_info("takeover", "%s: %llu", report->notes.items[i].text, (unsigned long long)report->notes.items[i].count);
    for (size_t i = 0; i < report->problem_count; i++) {
        const Problem *problem = &report->problems[i];
        log_write(problem->is_skipped ? LOG_LEVEL_WARN : LOG_LEVEL_ERROR, "takeover", "%s %.*s",
                  problem->is_skipped ? "skipped" : "cannot carry", STR_ARG(describe_problem(report->arena, problem)));
    }
}

Result takeover_at_start(Arena *arena, const Config *config)
{
    const Str setting = str_of(getenv("COFFER_TAKEOVER"));
    bool is_wanted = false;
    ENSURE(setting.len == 0 || str_to_bool(setting, &is_wanted), ERR_INVALID, "COFFER_TAKEOVER must be true or false");
    if (!is_wanted)
        return OK;
    const TakeoverOptions options = {.config = config, .is_server = true, .show_progress = log_progress};
    TakeoverOutcome outcome = {{arena, strlist_split(arena, str_of(getenv("COFFER_TAKEOVER_SKIP")), ',')}};
    const Result result = takeover_run(&options, &outcome);
    log_report(&outcome);
    return error_context(result, "cannot take over OpenBao's data");
}

const Command OPERATOR_TAKEOVER_COMMAND = {
    .name = "takeover",
    .summary = "Take over an OpenBao's data, or hand it back",
    .details =
        "Copies everything into Coffer's own tables while OpenBao serves, verifies it, fences OpenBao, and makes "
        "the store ready. The same seal and the same shares then open Coffer. Run it again if it is cut short.\n"
        "Unseal shares are asked for on a terminal, and otherwise read from standard input, one a line.",
    .example = "coffer operator takeover -config=/etc/openbao/config.json -check\n"
               "coffer operator takeover -config=/etc/openbao/config.json",
    .usage = " [options]",
    .flags = FLAGS,
    .run = run_takeover,
};
