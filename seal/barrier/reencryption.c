/* A pass over the rows of a keyring, which counts them by term and may re-encrypt them. */
#include "base/encoding.h"
#include "base/log.h"
#include "seal/barrier/internal.h"
#include "seal/barrier/maintenance.h"
#include "seal/barrier/sealable_namespace_index.h"

/* Bounds a step's memory and the commit that requests may have to wait behind. */
#define BYTES_IN_A_STEP ((size_t)1 << 20)
#define ROW_SIZE_AT_FIRST 16384
/* A longer gap between steps is a pause or a failover, and says nothing of the rate. */
#define LONGEST_GAP (5 * SECOND)
/* What a request may count by itself. */
#define SMALL_STORE_ROWS 5000
#define SMALL_STORE_STEPS 8
#define CENSUS_LIFE (10 * MINUTE)

void pass_begin(Upkeep *upkeep, bool rewrites)
{
    const Census tally = {upkeep_newest(upkeep).number, upkeep->pass.tally.counts};
    memset(tally.counts, 0, upkeep->terms.count * sizeof *tally.counts);
    const Time now = clock_now();
    upkeep->pass =
        (Pass){.tally = tally, .rewrites = rewrites, .started = now, .stepped = now, .row_size = ROW_SIZE_AT_FIRST};
}

/* False for a row that is under none of the keyring's keys. */
static bool find_term(const Upkeep *upkeep, Str value, size_t *index)
{
    uint32_t number = 0;
    if (!barrier_term_of(upkeep->barrier, value, &number))
        return false;
    for (*index = upkeep->terms.count; (*index)-- > 0;) {
        if (upkeep->terms.items[*index].number == number)
            return upkeep->terms.items[*index].removed == 0;
    }
    return false;
}

/* Only the rows to be rewritten count as read. What a request writes is under the newest term, so a row makes a step
 * conflict once at most, however busy it is. All are noted before any other read can move the transaction on. */
static RESULT note_outdated(const Upkeep *upkeep, Rows rows, Position read_at)
{
    for (size_t i = 0; i < rows.count; i++) {
        size_t index = 0;
        if (find_term(upkeep, rows.items[i].value, &index) && index + 1 < upkeep->terms.count)
            GUARD(store_note_read(upkeep->txn, rows.items[i].key, read_at));
    }
    return OK;
}

/* A row that does not decrypt is left as it is, and keeps its term in use. */
static RESULT rewrite(const Upkeep *upkeep, Row row, bool *is_done)
{
    const uint8_t *scope = barrier_scope_of(row.key);
    Str plaintext;
    const Result opened = scope != NULL
                              ? barrier_decrypt(upkeep->barrier, upkeep->txn, upkeep->arena, scope, row, &plaintext)
                              : FAIL(ERR_INTERNAL, "its key is malformed");
    GUARD(store_status(upkeep->txn));
    GUARD(arena_check(upkeep->arena));
    *is_done = !failed(opened);
    if (opened.kind == ERR_INTERNAL) {
        log_error("keyring", "row %s is not re-encrypted: %s", hex_encode(upkeep->arena, row.key).ptr, error_message());
        return OK;
    }
    GUARD(opened);
    Str value;
    GUARD(barrier_encrypt(upkeep->barrier, upkeep->txn, upkeep->arena, scope, row.key, plaintext, &value));
    return store_put_quietly(upkeep->txn, row.key, value);
}

static RESULT visit(Upkeep *upkeep, Row row, PassStep *step)
{
    const size_t newest = upkeep->terms.count - 1;
    size_t index = 0;
    if (!find_term(upkeep, row.value, &index))
        return OK;
    bool is_rewritten = false;
    if (upkeep->pass.rewrites && index != newest)
        GUARD(rewrite(upkeep, row, &is_rewritten));
    upkeep->pass.tally.counts[is_rewritten ? newest : index]++;
    step->rewritten += is_rewritten;
    if (is_rewritten && upkeep->census.counts[index] > 0) {
        upkeep->census.counts[index]--;
        upkeep->census.counts[newest]++;
    }
    return OK;
}

static void note_progress(Pass *pass, int64_t records)
{
    const Time now = clock_now();
    const Duration gap = now - pass->stepped;
    pass->stepped = now;
    if (gap < 0 || gap > LONGEST_GAP)
        return;
    pass->recent_millirecords += 1000 * records - pass->recent_millirecords / 16;
    pass->recent_time += gap - pass->recent_time / 16;
}

static void finish(Upkeep *upkeep)
{
    const Census tally = upkeep->pass.tally;
    if (upkeep->pass.rewrites)
        upkeep->rewritten_for = tally.term;
    upkeep->pass = (Pass){.tally.counts = upkeep->census.counts};
    upkeep->census = tally;
    upkeep->counted = clock_now();
}

Result pass_step(Upkeep *upkeep, size_t limit, PassStep *out)
{
    Pass *pass = &upkeep->pass;
    const size_t affordable = BYTES_IN_A_STEP / (size_t)(pass->row_size + 1) + 1;

    const Position read_at = store_head(upkeep->barrier->store);
    Rows rows;
    GUARD(barrier_scan(upkeep->barrier, upkeep->arena, &pass->cursor, limit < affordable ? limit : affordable, &rows));
    if (pass->rewrites)
        GUARD(note_outdated(upkeep, rows, read_at));

    *out = (PassStep){0};
    const int64_t before = census_total(upkeep, pass->tally);
    size_t bytes = 0;
    for (; out->read < rows.count && bytes < 2 * BYTES_IN_A_STEP; out->read++) {
        bytes += rows.items[out->read].value.len;
        GUARD(visit(upkeep, rows.items[out->read], out));
    }
    if (out->read < rows.count)
        pass->cursor = rows.items[out->read].key;
    if (out->read > 0)
        pass->row_size = (int64_t)(bytes / out->read);
    pass->rewritten += (int64_t)out->rewritten;
    upkeep->reencryptions += out->rewritten;
    note_progress(pass, census_total(upkeep, pass->tally) - before);
    if (pass->cursor.len == 0)
        finish(upkeep);
    return OK;
}

int64_t pass_rate(const Pass *pass)
{
    return pass->recent_time > 0 ? (int64_t)((double)pass->recent_millirecords * 1e6 / (double)pass->recent_time) : 0;
}

Result upkeep_refresh_census(Upkeep *upkeep)
{
    if (upkeep->pass.tally.term != 0 || !upkeep_is_counted(upkeep))
        return OK;
    const bool was_small = census_total(upkeep, upkeep->census) < SMALL_STORE_ROWS;
    if (was_small)
        pass_begin(upkeep, false);
    for (size_t read = 0, steps = 0;
         upkeep->pass.tally.term != 0 && read < SMALL_STORE_ROWS && steps < SMALL_STORE_STEPS; steps++) {
        PassStep step;
        GUARD(pass_step(upkeep, SMALL_STORE_ROWS - read, &step));
        read += step.read;
    }
    const bool has_grown =
        upkeep->pass.tally.term != 0 && census_total(upkeep, upkeep->pass.tally) > census_total(upkeep, upkeep->census);
    if (has_grown || clock_now() - upkeep->counted > CENSUS_LIFE)
        upkeep_ask_for_census(upkeep->barrier);
    else
        upkeep->pass = (Pass){.tally.counts = upkeep->pass.tally.counts};
    return OK;
}
