/* The order of the steps of -undo. All that it changes is one transaction of the database. */
#include "storage/format_version.h"
#include "takeover/hand_back.h"
#include "takeover/keys.h"
#include "takeover/source/change_log.h"
#include "takeover/source/fence.h"
#include "takeover/stores.h"

static RESULT write_changes(Run *run)
{
    SCOPED(scope_close) Scope *root = NULL;
    GUARD(scope_open_root(run, &root));
    GUARD(keys_open_server(root));
    GUARD(run->source->count(run->source, &run->rows_total));
    run->report->is_counting = true;
    run_start_step(run, "Handing back");
    GUARD(hand_back(root));
    run_end_step(run);
    GUARD(run_status(run));
    return run_require_no_problems(run);
}

static RESULT undo(Run *run, TakeoverOutcome *outcome)
{
    StorageSettings storage;
    GUARD(storage_read_settings(run->arena, &run->options->config->storage, &storage));
    ENSURE(storage.kind == STORAGE_POSTGRES, ERR_INVALID, "only a takeover within PostgreSQL can be undone");
    GUARD(stores_open_source(run, &storage));
    GUARD(stores_await_turn(run));
    Str format;
    bool is_fenced = false;
    GUARD(stores_read_format(run, &storage, &format));
    GUARD(fence_is_raised(run->postgres, &is_fenced));
    outcome->was_done = str_is(format, FORMAT_HANDED_BACK);
    if (outcome->was_done)
        return run->options->only_checks ? OK : change_log_drop(run->postgres);
    const bool is_unfinished = format_is_of_takeover(format);
    ENSURE(is_unfinished || (is_fenced && format.len > 0), ERR_INVALID, "there is no takeover to undo: %s",
           format.len > 0 ? "OpenBao is not fenced" : "Coffer has no store here");

    TableNames tables;
    GUARD(postgres_source_begin(run->postgres));
    GUARD(stores_open_to_hand_back(run, &storage, &tables));
    GUARD(fence_lift(run->postgres));
    /* An unfinished takeover has served nobody, so nothing has changed in Coffer. */
    if (!is_unfinished)
        GUARD(write_changes(run));
    if (run->options->only_checks)
        return postgres_source_roll_back(run->postgres);
    GUARD(stores_mark_handed_back(run, &tables));
    GUARD(postgres_source_commit(run->postgres));
    return change_log_drop(run->postgres);
}

Result takeover_undo(const TakeoverOptions *options, TakeoverOutcome *outcome)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Run run = {arena, options, &outcome->report, RUN_UNDOES};
    const Result result = undo(&run, outcome);
    stores_close(&run);
    return result;
}
