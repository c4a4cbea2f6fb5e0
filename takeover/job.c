#include "takeover/job.h"

#include "api/records/areas.h"
#include "api/tenancy/mount_lookup.h"
#include "api/tenancy/namespace_lookup.h"
#include "base/encoding.h"

#define USUAL_JOB_SIZE 16384

typedef enum {
    JOB_REPORTS,
    JOB_IS_SILENT,
    JOB_IS_REHEARSED,
} JobManner;

Result item_enter(Item *item, Scope *scope)
{
    item->scope = scope;
    item->namespace_id = scope->ns->id;
    item->mount = NULL;
    item->mount_entry = NULL;
    item->view = (View){0};
    GUARD(namespace_by_id(item->txn, scope->ns->coffer_id, &item->ns));
    ENSURE(item->ns != NULL, ERR_NOT_FOUND, "Coffer lacks its namespace");
    if (scope == scope->ns)
        return OK;
    GUARD(mount_at(item->txn, item->ns, scope->mount_path, &item->mount));
    ENSURE(item->mount != NULL, ERR_NOT_FOUND, "Coffer lacks its mount");
    item->mount_entry = scope->record;
    item->view = view_of_mount(item->txn, item->ns, item->mount);
    return OK;
}

static RESULT prepare_item(const Job *job, Item *item)
{
    Scope *scope = job->scope;
    if (job->row.present) {
        item->path = item->row = item->name = str_from(job->row.key, scope->prefix.len);
        if (job->kind != NULL)
            item->name = str_from(job->row.key, scope_name(scope, item->arena, str_of(job->kind->rows)).len);
        GUARD(scope_decrypt(scope, item->arena, job->row, &item->value));
    }
    /* One that does not decrypt is reported when it is converted. */
    item->is_replaced =
        job->replacement.present && !failed(scope_decrypt(scope, item->arena, job->replacement, &item->replacement));
    GUARD(txn_begin(&scope->run->database, item->arena, STORE_MAY_BLOCK, &item->txn));
    return item_enter(item, scope);
}

static RESULT do_work(const Job *job, JobManner manner, Item *item)
{
    GUARD(prepare_item(job, item));
    const Result result = job->call != NULL ? job->call(item) : job->visit(item, job->context);
    GUARD(txn_status(item->txn));
    GUARD(result);
    return manner == JOB_IS_REHEARSED ? OK : txn_commit(item->txn);
}

Result job_will_write(Run *run)
{
    ENSURE(run->mode == RUN_UNDOES, ERR_INTERNAL, "only -undo writes to OpenBao's rows");
    for (; run->savepoints < run->open_jobs; run->savepoints++)
        GUARD(run_fail(run, postgres_source_run(run->postgres, "SAVEPOINT job")));
    return OK;
}

static RESULT end_savepoint(Run *run, bool keeps_writes)
{
    if (run->savepoints <= run->open_jobs || failed(run->failure))
        return OK;
    run->savepoints--;
    return run_fail(run, postgres_source_run(run->postgres, "%sRELEASE job", keeps_writes ? "" : "ROLLBACK TO job; "));
}

static RESULT run_job(const Job *job, JobManner manner, bool *has_succeeded)
{
    Run *run = job->scope->run;
    SCOPED(arena_free) Arena *arena = arena_new(USUAL_JOB_SIZE);
    ENSURE_ALLOCATED(arena);
    Item item = {.arena = arena, .row = STR_EMPTY, .name = STR_EMPTY, .value = STR_EMPTY, .path = STR_EMPTY};
    const bool was_muted = run->is_muted;
    run->is_muted |= manner != JOB_REPORTS;
    run->open_jobs++;
    const Result result = do_work(job, manner, &item);
    run->open_jobs--;
    run->is_muted = was_muted;
    if (item.txn != NULL)
        store_end(txn_store(item.txn));

    *has_succeeded = !failed(result);
    GUARD(end_savepoint(run, *has_succeeded));
    GUARD(run_status(run));
    if (*has_succeeded || manner != JOB_REPORTS)
        return OK;
    const Str path = job->path.len > 0 ? job->path : str_concat(arena, job->scope->path, item.path);
    return job_report_failure(run, path, job->row.present ? job->row.key : job->about);
}

Result job_run(const Job *job, bool *has_succeeded)
{
    bool unused = false;
    return run_job(job, JOB_REPORTS, has_succeeded != NULL ? has_succeeded : &unused);
}

Result job_try(const Job *job, bool *has_succeeded)
{
    return run_job(job, JOB_IS_SILENT, has_succeeded);
}

Result job_rehearse(const Job *job, bool *has_succeeded)
{
    return run_job(job, JOB_IS_REHEARSED, has_succeeded);
}

Result job_require(Scope *scope, ItemVisit visit, void *context)
{
    bool has_succeeded = false;
    GUARD(job_try(&(Job){scope, .visit = visit, .context = context}, &has_succeeded));
    return has_succeeded ? OK : (Result){ERR_INTERNAL};
}

typedef enum {
    SKIPPED_READ,
    SKIPPED_WRITE,
    SKIPPED_DELETE,
} SkippedAction;

typedef struct {
    Str row;
    SkippedAction action;
    bool is_present;
} SkippedRow;

static RESULT access_skipped(Txn *txn, void *context)
{
    SkippedRow *skipped = context;
    Arena *arena = txn_arena(txn);
    View settings;
    uint8_t hash[SHA256_SIZE];
    GUARD(namespace_server_settings(txn, &settings));
    GUARD(sha256(skipped->row, hash));
    const Str name = str_concat(arena, STR("skipped/"), hex_encode(arena, str_bytes(hash, sizeof hash)));
    if (skipped->action == SKIPPED_WRITE)
        return view_put(settings, &FLAT_JSON_RECORD, name, json_new_object(arena));
    if (skipped->action == SKIPPED_DELETE)
        return view_delete(settings, &FLAT_JSON_RECORD, name);
    const Json *record = NULL;
    GUARD(VIEW_GET(settings, &FLAT_JSON_RECORD, name, &record));
    skipped->is_present = record != NULL;
    return OK;
}

static RESULT run_on_skipped(Run *run, SkippedRow *skipped)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    ENSURE_ALLOCATED(arena);
    return txn_run(&run->database, arena, access_skipped, skipped);
}

Result job_report_failure(Run *run, Str path, Str row)
{
    GUARD(run_status(run));
    /* What was left behind at the takeover is still there, and no obstacle to handing back. */
    if (run->mode == RUN_UNDOES && row.len > 0) {
        bool was_skipped = false;
        GUARD(job_was_skipped(run, row, &was_skipped));
        if (was_skipped)
            return OK;
    }
    if (report_problem(run->report, path, row, str_of(error_message())) && run->mode == RUN_COPIES && row.len > 0)
        GUARD(run_on_skipped(run, &(SkippedRow){row, SKIPPED_WRITE}));
    return run_status(run);
}

Result job_was_skipped(Run *run, Str row, bool *out)
{
    SkippedRow skipped = {row, SKIPPED_READ};
    GUARD(run_on_skipped(run, &skipped));
    *out = skipped.is_present;
    return OK;
}

Result job_forget_skipped(Run *run, Str row)
{
    return run_on_skipped(run, &(SkippedRow){row, SKIPPED_DELETE});
}
