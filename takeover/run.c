#include "takeover/run.h"

#include "api/records/cache.h"
#include "server/node.h"

#define CACHE_BYTES ((size_t)32 << 20)
#define FULL_BETWEEN_NAMESPACES ((size_t)3 << 20)
#define FULL ((size_t)8 << 20)

Result run_open_store(Run *run, Engine *engine)
{
    Staging *staging = NULL;
    GUARD(staging_open(engine, &staging));
    GUARD(node_open_database(run->options->config, staging_engine(staging), CACHE_BYTES, &run->database));
    run->staging = staging;
    cache_open(run->database.cache);
    return OK;
}

void run_close_store(Run *run)
{
    node_close_database(&run->database);
    run->database = (Database){0};
    run->staging = NULL;
}

Result run_flush_and_forget(Run *run, Str format)
{
    GUARD(staging_flush(run->staging, format));
    cache_close(run->database.cache);
    cache_open(run->database.cache);
    return OK;
}

bool run_is_full(const Run *run, bool is_between_namespaces)
{
    return staging_size(run->staging) > (is_between_namespaces ? FULL_BETWEEN_NAMESPACES : FULL);
}

Result run_fail(Run *run, Result result)
{
    if (failed(result) && !failed(run->failure)) {
        run->failure = result;
        run->failure_message = str_copy(run->arena, str_of(error_message()));
    }
    return result;
}

Result run_require_no_problems(const Run *run)
{
    GUARD(arena_check(run->report->arena));
    const size_t count = run->report->unskipped;
    ENSURE(count == 0, ERR_INVALID, "%zu %s cannot be %s: mend or delete each, or leave it behind with %s", count,
           count == 1 ? "thing" : "things", run->mode == RUN_UNDOES ? "handed back" : "carried",
           run->options->is_server ? "COFFER_TAKEOVER_SKIP=PATH,PATH" : "-skip=PATH");
    return OK;
}

Result run_status(const Run *run)
{
    ENSURE(!failed(run->failure), run->failure.kind, "%.*s", STR_ARG(run->failure_message));
    if (run->staging != NULL)
        GUARD(staging_status(run->staging));
    return run->mode == RUN_COPIES ? run_require_no_problems(run) : OK;
}

void run_start_step(Run *run, const char *step)
{
    run->step = step;
    run->rows_done = 0;
    run_advance(run, 0);
}

void run_advance(Run *run, uint64_t rows)
{
    if (run->step == NULL)
        return;
    run->rows_done += rows;
    run->options->show_progress(run->step, run->rows_done, run->rows_total, false);
}

void run_end_step(Run *run)
{
    run->options->show_progress(run->step, run->rows_done, run->rows_total, true);
    run->step = NULL;
}
