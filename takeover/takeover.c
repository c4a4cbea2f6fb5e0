/* The order of a takeover's steps. */
#include "takeover/takeover.h"

#include "storage/format_version.h"
#include "storage/keyspace.h"
#include "takeover/copy.h"
#include "takeover/keys.h"
#include "takeover/later_pass.h"
#include "takeover/source/change_log.h"
#include "takeover/source/fence.h"
#include "takeover/source/version.h"
#include "takeover/stores.h"
#include "takeover/verify.h"

/* A whole takeover does the work of the check twice, writes, and reads all back. */
#define TAKEOVER_PER_CHECK 4
/* The last pass has what changed during the one before, so it is about as short. */
#define SHORT_PASS (300 * MILLISECOND)
#define MOST_PASSES 10

typedef struct {
    Run run;
    TakeoverOutcome *outcome;
    StorageSettings storage;
    BaoVersion version;
    Str stage; /* as stored */
    NamespaceTree tree;
} Takeover;

/* Runs a step on one snapshot of OpenBao's rows. */
static RESULT in_snapshot(Takeover *takeover, Result (*step)(Takeover *takeover, Scope *root))
{
    Run *run = &takeover->run;
    if (run->postgres != NULL)
        GUARD(postgres_source_begin(run->postgres));
    SCOPED(scope_close) Scope *root = NULL;
    GUARD(scope_open_root(run, &root));
    GUARD(step(takeover, root));
    GUARD(run_status(run));
    return run->postgres != NULL ? postgres_source_commit(run->postgres) : OK;
}

static RESULT store_stage(Takeover *takeover, Str stage)
{
    takeover->stage = stage;
    return run_flush_and_forget(&takeover->run, stage);
}

static RESULT check_rows(Takeover *takeover, Scope *root)
{
    Run *run = &takeover->run;
    const Duration start = clock_monotonic();
    GUARD(run->source->count(run->source, &run->rows_total));
    GUARD(keys_create_server(root));
    GUARD(staging_flush(run->staging, STR_EMPTY));
    run->report->is_counting = true;
    run_start_step(run, "Checking");
    GUARD(copy_all(root, STR_EMPTY));
    run_end_step(run);
    if (run->rows_done < run->rows_total)
        report_count(run->report, &run->report->notes,
                     "Rows of namespaces or mounts that are deleted or not carried are left behind",
                     run->rows_total - run->rows_done);
    run->report->is_counting = false;
    takeover->outcome->estimate = TAKEOVER_PER_CHECK * (clock_monotonic() - start);
    return OK;
}

static RESULT check(Takeover *takeover)
{
    Run *run = &takeover->run;
    Engine *engine = NULL;
    GUARD(memory_engine_open(&engine));
    run->mode = RUN_CHECKS;
    GUARD(run_open_store(run, engine));
    GUARD(in_snapshot(takeover, check_rows));
    run_close_store(run);
    return run_require_no_problems(run);
}

static RESULT create_store(Takeover *takeover, Scope *root)
{
    GUARD(keys_create_server(root));
    return store_stage(takeover, str_concat(takeover->run.arena, STAGE_COPYING, root->id));
}

static RESULT open_store(Takeover *takeover, Scope *root)
{
    Run *run = &takeover->run;
    if (run->rows_total == 0 && !str_eq(takeover->stage, STAGE_VERIFIED))
        GUARD(run->source->count(run->source, &run->rows_total));
    GUARD(keys_open_server(root));
    return keys_update_server(root);
}

static RESULT copy_rows(Takeover *takeover, Scope *root, Str interrupted)
{
    Run *run = &takeover->run;
    run_start_step(run, "Copying");
    GUARD(copy_all(root, interrupted));
    GUARD(store_stage(takeover, STAGE_COPIED));
    run_end_step(run);
    return OK;
}

static RESULT copy_afresh(Takeover *takeover, Scope *root)
{
    return copy_rows(takeover, root, STR_EMPTY);
}

static RESULT copy_the_rest(Takeover *takeover, Scope *root)
{
    return copy_rows(takeover, root, str_from(takeover->stage, STAGE_COPYING.len));
}

static RESULT convert_changes(Takeover *takeover, Scope *root, bool verifies)
{
    GUARD(keys_update_server(root));
    GUARD(later_pass(root, &takeover->tree, verifies));
    uint64_t count = 0;
    GUARD(change_log_clear(takeover->run.postgres, &count));
    log_write(count > 0 ? LOG_LEVEL_INFO : LOG_LEVEL_DEBUG, "takeover", "a later pass has converted %llu changes",
              (unsigned long long)count);
    return OK;
}

static RESULT catch_up(Takeover *takeover, Scope *root)
{
    return convert_changes(takeover, root, true);
}

/* Coffer's store is first brought up to the very snapshot that it is compared with. */
static RESULT verify_all(Takeover *takeover, Scope *root)
{
    Run *run = &takeover->run;
    if (run->postgres != NULL)
        GUARD(convert_changes(takeover, root, false));
    run_start_step(run, "Verifying");
    GUARD(verify_tree(root));
    GUARD(store_stage(takeover, STAGE_VERIFIED));
    run_end_step(run);
    return OK;
}

static bool heeds_fence(const Takeover *takeover)
{
    const BaoVersion *version = &takeover->version;
    return takeover->storage.postgres.ha_enabled && takeover->run.postgres->locks.len > 0 && !version->is_vault &&
           (version->major > 2 || version->minor >= 5);
}

static const char *why_not_fenced(const Takeover *takeover)
{
    return takeover->storage.postgres.ha_enabled ? "this version does not check its lock before it writes"
                                                 : "it runs without ha_enabled";
}

static RESULT await_stop(Takeover *takeover)
{
    Run *run = &takeover->run;
    for (bool has_said = false;; has_said = true) {
        SCOPED(arena_free) Arena *arena = arena_new(0);
        ENSURE_ALLOCATED(arena);
        Str sign;
        GUARD(fence_find_running(run->postgres, arena, &sign));
        if (sign.len == 0)
            return OK;
        error_set("OpenBao cannot be fenced, since %s, and it is still running: %s. Everything is copied. Stop OpenBao "
                  "for the last pass",
                  why_not_fenced(takeover), sign.ptr);
        ENSURE(run->options->is_server, ERR_UNAVAILABLE, "%s, and run this command again", error_message());
        if (!has_said)
            log_warn("takeover", "%s", error_message());
        clock_sleep(SECOND);
        GUARD(in_snapshot(takeover, catch_up));
    }
}

static RESULT catch_up_until_short(Takeover *takeover)
{
    for (int pass = 0; pass < MOST_PASSES; pass++) {
        const Duration start = clock_monotonic();
        GUARD(in_snapshot(takeover, catch_up));
        if (clock_monotonic() - start < SHORT_PASS)
            break;
    }
    return OK;
}

static RESULT fence_and_catch_up(Takeover *takeover)
{
    GUARD(fence_raise(takeover->run.postgres));
    log_info("takeover", "OpenBao is fenced");
    return in_snapshot(takeover, catch_up);
}

static RESULT let_openbao_serve_again(Takeover *takeover, Result failure)
{
    Run *run = &takeover->run;
    const Str cause = str_copy(run->arena, str_of(error_message()));
    const bool is_lifted = !failed(postgres_source_roll_back(run->postgres)) && !failed(fence_lift(run->postgres));
    return FAIL(failure.kind, "%.*s. %s", STR_ARG(cause),
                is_lifted ? "OpenBao may serve again"
                          : "OpenBao may still be fenced: run the takeover again, or end it with -undo");
}

static void remove_change_log(PostgresSource *postgres)
{
    if (failed(change_log_drop(postgres)))
        log_warn("takeover", "the log of OpenBao's changes is still in the database: %s", error_message());
}

static RESULT switch_over(Takeover *takeover)
{
    Run *run = &takeover->run;
    bool is_fenced = false;
    GUARD(fence_is_raised(run->postgres, &is_fenced));
    if (!is_fenced)
        GUARD(catch_up_until_short(takeover));
    if (!is_fenced && !heeds_fence(takeover))
        GUARD(await_stop(takeover));

    const Duration start = clock_monotonic();
    const Result caught_up = fence_and_catch_up(takeover);
    if (failed(caught_up))
        return let_openbao_serve_again(takeover, caught_up);
    /* If this fails, the store may be ready even so, and the fence must stay. */
    GUARD(error_context(store_stage(takeover, STR(STORAGE_FORMAT_TAKEN_OVER)),
                        "OpenBao is fenced: run the takeover again"));
    takeover->outcome->pause = clock_monotonic() - start;
    remove_change_log(run->postgres);
    return OK;
}

/* A snapshot or a folder may have been replaced since the last run, so only a database's takeover is carried on. */
static RESULT can_resume(Takeover *takeover, bool *out)
{
    *out = false;
    if (takeover->run.postgres == NULL || !format_is_of_takeover(takeover->stage) ||
        str_eq(takeover->stage, STAGE_STARTING))
        return OK;
    return change_log_exists(takeover->run.postgres, out);
}

static RESULT start_afresh(Takeover *takeover)
{
    Run *run = &takeover->run;
    GUARD(staging_clear_target(run->staging, STAGE_STARTING));
    if (run->postgres != NULL)
        GUARD(change_log_start(run->postgres));
    GUARD(in_snapshot(takeover, create_store));
    GUARD(in_snapshot(takeover, open_store));
    return in_snapshot(takeover, copy_afresh);
}

static RESULT resume(Takeover *takeover)
{
    log_info("takeover", "carrying on where an earlier run has stopped");
    GUARD(in_snapshot(takeover, open_store));
    return str_starts(takeover->stage, STAGE_COPYING) ? in_snapshot(takeover, copy_the_rest) : OK;
}

static RESULT check_and_copy(Takeover *takeover)
{
    Run *run = &takeover->run;
    bool resumes = false;
    GUARD(can_resume(takeover, &resumes));
    if (!resumes)
        GUARD(check(takeover));
    run->mode = RUN_COPIES;
    GUARD(stores_open_to_write(run, &takeover->storage, &takeover->stage));
    if (resumes) /* a commit of the earlier run may have ended only now */
        GUARD(can_resume(takeover, &resumes));
    GUARD(resumes ? resume(takeover) : start_afresh(takeover));
    if (!str_eq(takeover->stage, STAGE_VERIFIED))
        GUARD(in_snapshot(takeover, verify_all));
    GUARD(run->postgres != NULL ? switch_over(takeover) : store_stage(takeover, STR(STORAGE_FORMAT_TAKEN_OVER)));
    log_info("takeover", "the store is ready");
    return OK;
}

static RESULT leave_store_in_use(Takeover *takeover)
{
    Run *run = &takeover->run;
    bool is_fenced = false;
    if (run->postgres != NULL)
        GUARD(fence_is_raised(run->postgres, &is_fenced));
    if (is_fenced && !run->options->is_server)
        remove_change_log(run->postgres);
    takeover->outcome->was_done = true;
    ENSURE(is_fenced || run->options->is_server, ERR_INVALID,
           "Coffer's store holds data already, and a takeover needs an empty one");
    if (!is_fenced)
        log_warn("takeover", "OpenBao's data is not taken over, since Coffer's store holds data of its own");
    return OK;
}

static RESULT read_version(Takeover *takeover)
{
    GUARD(source_check_version(takeover->run.source, takeover->run.arena, &takeover->version));
    takeover->outcome->version =
        str_format(takeover->run.report->arena, "%s %.*s", takeover->version.is_vault ? "Vault" : "OpenBao",
                   STR_ARG(takeover->version.text));
    if (takeover->run.postgres != NULL && !heeds_fence(takeover))
        log_warn("takeover", "OpenBao must be stopped for the last pass, since %s", why_not_fenced(takeover));
    return OK;
}

static RESULT take_over(Takeover *takeover)
{
    Run *run = &takeover->run;
    const TakeoverOptions *options = run->options;
    GUARD(storage_read_settings(run->arena, &options->config->storage, &takeover->storage));
    if (options->is_server && takeover->storage.kind != STORAGE_POSTGRES)
        return OK;
    const Result opened = stores_open_source(run, &takeover->storage);
    if (opened.kind == ERR_NOT_FOUND && options->is_server)
        return OK;
    GUARD(opened);
    if (options->only_checks) {
        GUARD(read_version(takeover));
        return check(takeover);
    }
    if (run->postgres != NULL && run->postgres->is_replica) {
        ENSURE(options->is_server, ERR_INVALID, "the database is a replica: take over on its primary");
        return OK;
    }

    GUARD(stores_await_turn(run));
    GUARD(stores_read_format(run, &takeover->storage, &takeover->stage));
    if (format_is_in_use(takeover->stage))
        return leave_store_in_use(takeover);
    GUARD(read_version(takeover));
    return check_and_copy(takeover);
}

Result takeover_run(const TakeoverOptions *options, TakeoverOutcome *outcome)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Takeover takeover = {{arena, options, &outcome->report}, outcome};
    const Result result = take_over(&takeover);
    stores_close(&takeover.run);
    return result;
}
