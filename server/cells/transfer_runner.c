#include "server/cells/transfer_runner.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/os/ticker.h"
#include "server/cells/chunk.h"
#include "server/cells/cleanup.h"
#include "server/cells/destination_client.h"
#include "server/cells/sender.h"

#define IDLE_PAUSE (100 * MILLISECOND)
#define TIME_TO_START (30 * SECOND)
/* An export or import whose command has gone. */
#define ABANDONED_AFTER (10 * MINUTE)
#define EXPORT_PAUSE_LIMIT SECOND

struct TransferRunner {
    const JobContext *job;
    Peers *peers;
    Audit *audit;
    Ticker *ticker;
};

/* One step of one transfer. No transaction stays open during a request to the other cell, so a step is several
 * transactions. Each goes ahead only if the transfer is as the one before left it. */
typedef struct Step {
    const TransferRunner *runner;
    Arena *arena;
    Str id;
    Transfer transfer;
    Result (*work)(struct Step *step, Transfer *transfer);
    Transfer changed;
    OutgoingChunk outgoing;
    Str tree;
    Str problem;
    bool is_clean;
} Step;

static RESULT load(Txn *txn, void *context)
{
    Step *step = context;
    return transfer_load(step->runner->audit, txn, step->id, &step->transfer);
}

static RESULT work_if_unchanged(Txn *txn, void *context)
{
    Step *step = context;
    GUARD(transfer_load(step->runner->audit, txn, step->id, &step->changed));
    ENSURE(step->changed.state == step->transfer.state && step->changed.sequence == step->transfer.sequence,
           ERR_NOT_ACTIVE, "the transfer has gone on meanwhile");
    return step->work(step, &step->changed);
}

static RESULT transact(Step *step, Result (*work)(Step *step, Transfer *transfer))
{
    step->work = work;
    GUARD(txn_run(step->runner->job->database, step->arena, work_if_unchanged, step));
    step->transfer = step->changed;
    return OK;
}

static RESULT send_request(const Step *step, const char *name, Str chunk, const Json **answer)
{
    return destination_send(step->runner->peers, &step->transfer, step->arena, name, chunk, answer);
}

static RESULT read_tree(Step *step, Transfer *transfer)
{
    const Namespace *top = NULL;
    GUARD(transfer_top(transfer, &top));
    ENSURE(top != NULL, ERR_INTERNAL, "a transfer has lost its namespace");
    step->tree = chunk_of_tree(step->arena, top);
    return OK;
}

static RESULT resume_copying(Step *step, Transfer *transfer)
{
    transfer->error = step->problem;
    return sender_resume_writes(transfer);
}

static RESULT abort_transfer(Step *step, Transfer *transfer)
{
    return transfer_abort(transfer, step->problem);
}

static RESULT start(Step *step)
{
    const Json *answer = NULL;
    GUARD(transact(step, read_tree));
    GUARD(send_request(step, "start", step->tree, &answer));
    return transact(step, resume_copying);
}

/* The number is stored before the chunk is packed, so that a chunk from a node that has since lost the HA lock always
 * has the lower one. */
static RESULT number_chunk(UNUSED Step *step, Transfer *transfer)
{
    transfer->sequence++;
    return transfer_save(transfer);
}

static RESULT pack(Step *step, Transfer *transfer)
{
    return sender_pack(transfer, &step->outgoing);
}

static RESULT note_arrival(Step *step, Transfer *transfer)
{
    const OutgoingChunk *outgoing = &step->outgoing;
    GUARD(sender_note_arrival(transfer, outgoing));
    transfer->error = STR_EMPTY;
    bool is_drained = false;
    if (transfer->state == TRANSFER_PAUSED)
        GUARD(sender_is_drained(transfer, &is_drained));
    if (!is_drained)
        return sender_pace(transfer, outgoing);
    GUARD(transfer_stage_top(transfer, (NamespacePlacement){NAMESPACE_REMOTE, transfer->id, transfer->cell}));
    return transfer_enter(transfer, TRANSFER_HANDED_OVER);
}

static RESULT end_break(UNUSED Step *step, Transfer *transfer)
{
    return sender_end_break(transfer);
}

/* Even an empty chunk is sent: writes are paused only for a destination that has just answered. */
static RESULT send_chunk(Step *step)
{
    if (sender_is_between_pauses(&step->transfer))
        return transact(step, end_break);
    const Json *answer = NULL;
    GUARD(transact(step, number_chunk));
    GUARD(transact(step, pack));
    GUARD(send_request(step, "parcel", step->outgoing.chunk, &answer));
    return transact(step, note_arrival);
}

static RESULT note_taken_over(UNUSED Step *step, Transfer *transfer)
{
    transfer->error = STR_EMPTY;
    return transfer_enter(transfer, TRANSFER_FINISHING);
}

static RESULT hand_over(Step *step)
{
    const Json *answer = NULL;
    GUARD(transact(step, read_tree));
    GUARD(send_request(step, "finish", step->tree, &answer));
    const Str state = json_get_str(answer, "state");
    if (str_is(state, "finishing") || str_is(state, "done"))
        return transact(step, note_taken_over);
    ENSURE(str_is(state, "aborting") || str_is(state, "aborted"), ERR_UNAVAILABLE, "the destination gave no outcome");
    step->problem = STR("the destination has aborted the move");
    return transact(step, abort_transfer);
}

static RESULT end(UNUSED Step *step, Transfer *transfer)
{
    return transfer_end(transfer);
}

static RESULT clean_up(Step *step, Transfer *transfer)
{
    GUARD(transfer_clean_up(transfer, &step->is_clean));
    return step->is_clean && transfer->kind != TRANSFER_MOVE_OUT ? transfer_end(transfer) : OK;
}

/* The source's side of a move ends after the destination's, so that whoever sees it end can start another transfer of
 * the path in either cell. */
static RESULT finish(Step *step)
{
    GUARD(transact(step, clean_up));
    if (!step->is_clean || step->transfer.kind != TRANSFER_MOVE_OUT)
        return OK;
    const bool has_aborted = transfer_has_aborted(&step->transfer);
    const Json *answer = NULL;
    const Result told = send_request(step, has_aborted ? "abort" : "finish", STR_EMPTY, &answer);
    /* Only an abort has to get through. A destination that has taken over finishes by itself, whether or not it
     * answers. */
    if (failed(told))
        return has_aborted && told.kind != ERR_INVALID ? told : transact(step, end);
    const Str state = json_get_str(answer, "state");
    return str_is(state, "finishing") || str_is(state, "aborting") ? (Result){ERR_NOT_ACTIVE} : transact(step, end);
}

static RESULT await_command(Step *step)
{
    const Duration silence = clock_now() - step->transfer.updated;
    if (step->transfer.state == TRANSFER_PAUSED && silence > EXPORT_PAUSE_LIMIT)
        return transact(step, resume_copying);
    if (step->transfer.cell != 0 || silence < ABANDONED_AFTER)
        return (Result){ERR_NOT_ACTIVE};
    step->problem = STR("its command has gone");
    return transact(step, abort_transfer);
}

/* Fails with ERR_NOT_ACTIVE if this thread has nothing to do yet. */
static RESULT advance(Step *step)
{
    switch (step->transfer.state) {
    case TRANSFER_STARTING:
        return start(step);
    case TRANSFER_COPYING:
    case TRANSFER_PAUSED:
        return step->transfer.kind == TRANSFER_MOVE_OUT ? send_chunk(step) : await_command(step);
    case TRANSFER_HANDED_OVER:
        return hand_over(step);
    case TRANSFER_RECEIVING:
        return await_command(step);
    case TRANSFER_FINISHING:
    case TRANSFER_ABORTING:
        return finish(step);
    default:
        return (Result){ERR_NOT_ACTIVE};
    }
}

static RESULT note_problem(Step *step, Transfer *transfer)
{
    transfer->error = step->problem;
    return transfer_save(transfer);
}

/* Until the tree is handed over it belongs to the source, and no failure may keep its writes paused. */
static RESULT recover(Step *step, Result failure)
{
    const Transfer *transfer = &step->transfer;
    step->problem = str_copy(step->arena, str_of(error_message()));
    const bool is_permanent = failure.kind == ERR_INVALID || failure.kind == ERR_TOO_LARGE ||
                              (transfer->state == TRANSFER_STARTING && clock_now() - transfer->entered > TIME_TO_START);
    if (is_permanent && transfer->state < TRANSFER_HANDED_OVER)
        return transact(step, abort_transfer);
    if (transfer->state == TRANSFER_PAUSED)
        return transact(step, resume_copying);
    if (transfer_has_aborted(transfer) || str_eq(transfer->error, step->problem))
        return OK;
    log_warn("cells", "transfer %.*s is held up: %.*s", STR_ARG(step->id), STR_ARG(step->problem));
    return transact(step, note_problem);
}

/* Returns whether the transfer has advanced. */
static bool take_step(const TransferRunner *runner, Str id, bool *blocks_writes)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    Step step = {.runner = runner, .arena = arena, .id = id};
    if (arena == NULL || failed(txn_run(runner->job->database, arena, load, &step)))
        return false;
    const Result result = advance(&step);
    if (failed(result) && result.kind != ERR_NOT_ACTIVE && failed(recover(&step, result)))
        log_debug("cells", "transfer %.*s: %s", STR_ARG(id), error_message());
    *blocks_writes = transfer_blocks_writes(&step.transfer);
    return !failed(result);
}

static RESULT list_running(Txn *txn, void *out)
{
    return transfer_list_running(txn, out);
}

static Duration tick(void *context)
{
    const TransferRunner *runner = context;
    SCOPED(arena_free) Arena *arena = job_may_write(runner->job) ? arena_new(0) : NULL;
    StrList ids = {0};
    if (arena == NULL || failed(txn_run(runner->job->database, arena, list_running, &ids)))
        return IDLE_PAUSE;
    bool has_advanced = false;
    STRLIST_EACH (id, ids) {
        /* A transfer that blocks writes keeps the thread until it no longer does. */
        bool blocks_writes = true;
        while (blocks_writes && take_step(runner, *id, &blocks_writes))
            has_advanced = true;
    }
    return has_advanced ? 0 : IDLE_PAUSE;
}

Result transfer_runner_start(const JobContext *job, Peers *peers, Audit *audit, TransferRunner **out)
{
    TransferRunner *runner = malloc(sizeof *runner);
    ENSURE_ALLOCATED(runner);
    *runner = (TransferRunner){job, peers, audit};
    const Result started = ticker_start("mover", tick, runner, &runner->ticker);
    if (failed(started))
        free(runner);
    else
        *out = runner;
    return started;
}

void transfer_runner_stop(TransferRunner *runner)
{
    ticker_stop(runner->ticker);
    free(runner);
}
