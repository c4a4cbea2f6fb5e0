/* A scan of the rows under a keyring, which counts them by term and may re-encrypt them. */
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
/* How much a request may count by itself, rather than in the background. */
#define SMALL_STORE_ROWS 5000
#define SMALL_STORE_STEPS 8
#define TERM_COUNTS_LIFE (10 * MINUTE)

void reencryption_begin(Maintenance *maintenance, bool rewrites)
{
    const TermCounts found = {maintenance_newest(maintenance).number, maintenance->scan.found.counts};
    memset(found.counts, 0, maintenance->terms.count * sizeof *found.counts);
    const Time now = clock_now();
    maintenance->scan = (Reencryption){
        .found = found, .rewrites = rewrites, .started = now, .stepped = now, .row_size = ROW_SIZE_AT_FIRST};
}

/* False for a row that is under none of the keyring's keys. */
static bool find_term(const Maintenance *maintenance, Str value, size_t *index)
{
    uint32_t number = 0;
    if (!barrier_term_of(maintenance->barrier, value, &number))
        return false;
    for (*index = maintenance->terms.count; (*index)-- > 0;) {
        if (maintenance->terms.items[*index].number == number)
            return maintenance->terms.items[*index].removed == 0;
    }
    return false;
}

/*
 * Only the rows to be rewritten count as read by the transaction. A request writes under the newest term, so even a
 * busy row makes a step conflict at most once. All of them are recorded before any other read can advance the
 * transaction's position.
 */
static RESULT note_outdated(const Maintenance *maintenance, Rows rows, Position read_at)
{
    for (size_t i = 0; i < rows.count; i++) {
        size_t index = 0;
        if (find_term(maintenance, rows.items[i].value, &index) && index + 1 < maintenance->terms.count)
            GUARD(store_note_read(maintenance->txn, rows.items[i].key, read_at));
    }
    return OK;
}

/* A row that does not decrypt is left as it is, and keeps its term in use. */
static RESULT rewrite(const Maintenance *maintenance, Row row, bool *is_done)
{
    const uint8_t *scope = barrier_scope_of(row.key);
    Str plaintext;
    const Result opened = scope != NULL ? barrier_decrypt(maintenance->barrier, maintenance->txn, maintenance->arena,
                                                          scope, row, &plaintext)
                                        : FAIL(ERR_INTERNAL, "its key is malformed");
    GUARD(store_status(maintenance->txn));
    GUARD(arena_check(maintenance->arena));
    *is_done = !failed(opened);
    if (opened.kind == ERR_INTERNAL) {
        log_error("keyring", "row %s is not re-encrypted: %s", hex_encode(maintenance->arena, row.key).ptr,
                  error_message());
        return OK;
    }
    GUARD(opened);
    Str value;
    GUARD(
        barrier_encrypt(maintenance->barrier, maintenance->txn, maintenance->arena, scope, row.key, plaintext, &value));
    return store_put_quietly(maintenance->txn, row.key, value);
}

static RESULT visit(Maintenance *maintenance, Row row, ReencryptionStep *step)
{
    const size_t newest = maintenance->terms.count - 1;
    size_t index = 0;
    if (!find_term(maintenance, row.value, &index))
        return OK;
    bool is_rewritten = false;
    if (maintenance->scan.rewrites && index != newest)
        GUARD(rewrite(maintenance, row, &is_rewritten));
    maintenance->scan.found.counts[is_rewritten ? newest : index]++;
    step->rewritten += is_rewritten;
    if (is_rewritten && maintenance->term_counts.counts[index] > 0) {
        maintenance->term_counts.counts[index]--;
        maintenance->term_counts.counts[newest]++;
    }
    return OK;
}

static void note_progress(Reencryption *scan, int64_t records)
{
    const Time now = clock_now();
    const Duration gap = now - scan->stepped;
    scan->stepped = now;
    if (gap < 0 || gap > LONGEST_GAP)
        return;
    scan->recent_millirecords += 1000 * records - scan->recent_millirecords / 16;
    scan->recent_time += gap - scan->recent_time / 16;
}

static void finish(Maintenance *maintenance)
{
    const TermCounts found = maintenance->scan.found;
    if (maintenance->scan.rewrites)
        maintenance->rewritten_for = found.term;
    maintenance->scan = (Reencryption){.found.counts = maintenance->term_counts.counts};
    maintenance->term_counts = found;
    maintenance->counted = clock_now();
}

Result reencryption_step(Maintenance *maintenance, size_t limit, ReencryptionStep *out)
{
    Reencryption *scan = &maintenance->scan;
    const size_t affordable = BYTES_IN_A_STEP / (size_t)(scan->row_size + 1) + 1;

    const Position read_at = store_head(maintenance->barrier->store);
    Rows rows;
    GUARD(barrier_scan(maintenance->barrier, maintenance->arena, &scan->cursor, limit < affordable ? limit : affordable,
                       &rows));
    if (scan->rewrites)
        GUARD(note_outdated(maintenance, rows, read_at));

    *out = (ReencryptionStep){0};
    const int64_t before = term_counts_total(maintenance, scan->found);
    size_t bytes = 0;
    for (; out->read < rows.count && bytes < 2 * BYTES_IN_A_STEP; out->read++) {
        bytes += rows.items[out->read].value.len;
        GUARD(visit(maintenance, rows.items[out->read], out));
    }
    if (out->read < rows.count)
        scan->cursor = rows.items[out->read].key;
    if (out->read > 0)
        scan->row_size = (int64_t)(bytes / out->read);
    scan->rewritten += (int64_t)out->rewritten;
    maintenance->reencryptions += out->rewritten;
    note_progress(scan, term_counts_total(maintenance, scan->found) - before);
    if (scan->cursor.len == 0)
        finish(maintenance);
    return OK;
}

int64_t reencryption_rate(const Reencryption *scan)
{
    return scan->recent_time > 0 ? (int64_t)((double)scan->recent_millirecords * 1e6 / (double)scan->recent_time) : 0;
}

Result maintenance_refresh_counts(Maintenance *maintenance)
{
    if (maintenance->scan.found.term != 0 || !maintenance_is_counted(maintenance))
        return OK;
    const bool was_small = term_counts_total(maintenance, maintenance->term_counts) < SMALL_STORE_ROWS;
    if (was_small)
        reencryption_begin(maintenance, false);
    for (size_t read = 0, steps = 0;
         maintenance->scan.found.term != 0 && read < SMALL_STORE_ROWS && steps < SMALL_STORE_STEPS; steps++) {
        ReencryptionStep step;
        GUARD(reencryption_step(maintenance, SMALL_STORE_ROWS - read, &step));
        read += step.read;
    }
    const bool has_grown =
        maintenance->scan.found.term != 0 && term_counts_total(maintenance, maintenance->scan.found) >
                                                 term_counts_total(maintenance, maintenance->term_counts);
    if (has_grown || clock_now() - maintenance->counted > TERM_COUNTS_LIFE)
        maintenance_request_counts(maintenance->barrier);
    else
        maintenance->scan = (Reencryption){.found.counts = maintenance->scan.found.counts};
    return OK;
}
