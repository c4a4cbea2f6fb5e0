/* `coffer operator diagnose`: runs the checks in order, and prints their findings. */
#include "cli/diagnose/diagnose.h"

#include <stdlib.h>

#include "cli/core/safe_print.h"
#include "cli/diagnose/checks.h"
#include "cli/server/process.h"

/* As `bao` has them. */
#define EXIT_WARNINGS 2
#define EXIT_USAGE 3
#define EXIT_UNREADABLE 4

#define SKIPPABLE "storage,autounseal,listener,audit"

static const Flag FLAGS[] = {
    {"config", "<file>", "CONFIG_PATH", "A configuration file, or a folder of .hcl and .json files. May be repeated."},
    {"format", "table|json", "FORMAT", "How to print the findings. The default is table."},
    {"skip", "<checks>", NULL, "Leave out some of storage, autounseal, listener and audit. May be repeated."},
    {"debug"}, /* accepted and ignored: everything is always shown */
    {0},
};

static const ErrorHint CONFIG_HINTS[] = {
    {"must be specified", "Add that block. Of a folder, only the .hcl and .json files directly in it are read."},
    {"other users", "Take their write permission away: chmod go-w."},
    {NULL, "Correct the file at that line. The other checks run once the configuration can be read."},
};

static RESULT read_flags(Arena *arena, const Flags *flags, StrList *skipped)
{
    const Str format = flags_get(flags, "format");
    ENSURE(flags_all(flags, "config").count > 0, ERR_INVALID, "Must specify a configuration file using -config.");
    ENSURE(format.len == 0 || str_eq_fold(format, STR("table")) || str_eq_fold(format, STR("json")), ERR_INVALID,
           "-format must be table or json");
    *skipped = strlist_split(arena, strlist_join(arena, flags_all(flags, "skip"), STR(",")), ',');
    STRLIST_EACH (name, *skipped)
        ENSURE(strlist_has(strlist_split(arena, STR(SKIPPABLE), ','), *name), ERR_INVALID, "-skip takes " SKIPPABLE);
    return OK;
}

static bool read_configuration(Findings *findings, StrList paths, Config *out)
{
    findings->section = "Parse Configuration";
    findings_about(findings, "Files");
    const bool is_read =
        findings_expect_ok(findings, config_load(findings->arena, paths, out, &findings->logged), CONFIG_HINTS);
    if (is_read)
        findings_add_success(findings, "read %.*s", STR_ARG(strlist_join(findings->arena, paths, STR(", "))));
    findings_add_logged(findings);
    return is_read;
}

/* False if the section is to be left out. */
static bool begin_section(Findings *findings, const char *title, const char *name, StrList skipped)
{
    findings->section = title;
    if (!strlist_has(skipped, str_of(name)))
        return true;
    findings_about(findings, "%s", name);
    findings_add_skipped(findings, "left out by -skip");
    return false;
}

DEFINE_CLEANUP(Store, store_close)

static void check_configuration(Findings *findings, const Config *config, StrList skipped)
{
    check_settings(findings, config);
    SCOPED(store_close) Store *store = NULL;
    if (begin_section(findings, "Check Storage", "storage", skipped))
        store = check_storage(findings, config);
    if (begin_section(findings, "Check Seals", "autounseal", skipped))
        check_seals(findings, config, store);
    if (begin_section(findings, "Check Listeners", "listener", skipped))
        check_listeners(findings, config);
    if (begin_section(findings, "Check Audit Devices", "audit", skipped))
        check_audit(findings, config);
}

/* Returns the exit status. */
static int diagnose(Findings *findings, StrList paths, StrList skipped)
{
    findings->section = "Check Operating System";
    check_system(findings);
    Config config;
    if (!read_configuration(findings, paths, &config))
        return EXIT_UNREADABLE;
    check_configuration(findings, &config, skipped);
    const Verdict worst = findings_worst(findings);
    if (worst == VERDICT_FAILURE)
        return EXIT_FAILURE;
    return worst == VERDICT_WARNING ? EXIT_WARNINGS : EXIT_SUCCESS;
}

static RESULT run_diagnose(Arena *arena, const Flags *flags)
{
    StrList skipped = {0};
    const Result understood = read_flags(arena, flags, &skipped);
    if (failed(understood))
        return command_exit_with(EXIT_USAGE, understood);
    GUARD(process_prepare()); /* the root key passes through this process */

    Findings findings = {.arena = arena};
    log_configure(LOG_LEVEL_OFF, false);
    log_collect_warnings(arena, &findings.logged);
    const int status = diagnose(&findings, flags_all(flags, "config"), skipped);
    log_collect_warnings(NULL, NULL);

    GUARD(arena_check(arena));
    if (str_eq_fold(flags_get(flags, "format"), STR("json")))
        print_out("%s\n", json_to_text(arena, findings_to_json(&findings)).ptr);
    else
        findings_print_table(&findings);
    return command_exit_with(status, OK);
}

const Command DIAGNOSE_COMMAND = {
    .name = "diagnose",
    .summary = "Check a configuration, and say how to mend it",
    .details =
        "Checks the files, the storage, each seal, each listener with its certificate, and each audit device. It "
        "changes no data and sends no audit entry, so it is safe beside a running server. Run it as the "
        "server's user, with the server's environment.\n"
        "The exit status is 0 if all is well, 1 after a failure, 2 after warnings alone, 3 for a wrong command "
        "line, and 4 if the configuration cannot be read.",
    .example = "sudo -u coffer coffer operator diagnose -config=/etc/coffer",
    .usage = " [options]",
    .flags = FLAGS,
    .usage_status = EXIT_USAGE,
    .run = run_diagnose,
};
