/* A stored record or task, behind its encryption: its number, a space, and what is to take its document's place. Every
 * request that reads it, and all background work, may then fail, but must do so cleanly. */
#include "api/records/decrypted_rows.h"
#include "api/records/record.h"
#include "api/tasks/task_queue.h"
#include "api/tenancy/autonomous_txn.h"
#include "engines/transit/keys/use_counts.h"
#include "server/jobs/task_runner.h"
#include "storage/keyspace.h"
#include "storage/postgres/client/connection.h"
#include "storage/store_internal.h"
#include "tests/fuzz/tour.h"

/* For a record that nearly all requests read, an input tries a sample of them. */
#define MAX_READERS 24
#define MAX_TASKS 32
#define AFTER_ALL_EXPIRY (24 * 365 * HOUR)
#define BACKGROUND_WORK STR_EMPTY

MUTATE_AS_JSON

typedef struct {
    Str key;  /* of the plain row */
    Str name; /* what comes before the document */
    StrList readers;
} Record;

static Record *records;
static size_t record_count;

/* The database engine's database agrees to everything. */

DIVERT(Result, connection_open, (UNUSED Connection * connection, UNUSED Duration deadline))
{
    return OK;
}

DIVERT(Result, connection_continue_script,
       (UNUSED Connection * connection, UNUSED const char *script, UNUSED Duration deadline))
{
    return OK;
}

DIVERT(Result, connection_query,
       (UNUSED Connection * connection, UNUSED const Query *query, UNUSED Duration deadline, PGresult **out))
{
    *out = PQmakeEmptyPGresult(NULL, PGRES_TUPLES_OK);
    return OK;
}

/* Once the store is furnished, such work must see the changed record, and commit nothing. */
DIVERT(Result, txn_run_apart,
       (Txn * outer, const Namespace *ns, Result (*work)(Txn *txn, void *context), void *context))
{
    return record_count == 0 ? __real_txn_run_apart(outer, ns, work, context) : work(outer, context);
}

static RESULT run_all_tasks(Txn *txn)
{
    Task *tasks = NULL;
    size_t count = 0;
    GUARD(task_queue_due(txn, STR_EMPTY, MAX_TASKS, &tasks, &count));
    for (size_t i = 0; i < count; i++)
        GUARD(task_runner_run(NODE_TASK_KINDS, txn, &tasks[i]));
    return OK;
}

/* Returns the transaction, in which `changed` is written first if it is present. */
static Txn *run(Arena *arena, Row changed, Str line, Result *out)
{
    confined_time = START_SECONDS * SECOND + (line.len == 0 ? AFTER_ALL_EXPIRY : 0);
    Txn *txn = fixture_begin(arena);
    Response response;
    if (changed.present)
        CHECK_OK(decrypted_row_put(txn, changed));
    *out = line.len == 0 ? run_all_tasks(txn) : fixture_call(txn, line, &response);
    return txn;
}

static void load_records(Arena *arena)
{
    Txn *txn = fixture_begin(arena);
    Rows rows;
    CHECK_OK(store_scan(txn_store(txn), key_range_of_prefix(arena, STR(KEYSPACE_RECORDS)), SIZE_MAX, &rows));
    records = ARENA_ARRAY(arena, Record, rows.count);
    CHECK(records != NULL);
    for (size_t i = 0; i < rows.count; i++) {
        Row row;
        Str leaf;
        Str text;
        if (failed(decrypted_row_get(txn, str_from(rows.items[i].key, 1), &row))) /* under a tenant's own seal */
            continue;
        Record *record = &records[record_count];
        const bool is_task = row.key.len + 1 < RECORD_KEY_SIZE;
        if (is_task || !record_split(row.value, &leaf, &text))
            text = row.value;
        *record = (Record){row.key, str_slice(row.value, 0, row.value.len - text.len)};
        if (is_task)
            strlist_add(arena, &record->readers, BACKGROUND_WORK);
        add_numbered_seeds(arena, record_count++, text);
    }
}

static bool has_read(Txn *txn, Str key)
{
    return changes_touch((Rows){&(Row){key}, 1}, txn_store(txn)->reads);
}

static void note_reader(Arena *arena, Str line)
{
    SCOPED(arena_free) Arena *scratch = arena_new(0);
    CHECK(scratch != NULL);
    Result result;
    Txn *txn = run(scratch, (Row){0}, line, &result);
    CHECK_OK(error_context(result, "%.*s", STR_ARG(line)));
    for (Record *record = records; record < records + record_count; record++) {
        if (has_read(txn, str_concat(scratch, STR(KEYSPACE_RECORDS), record->key)))
            strlist_add(arena, &record->readers, line);
    }
}

void fuzz_prepare(Arena *arena)
{
    fixture_start(arena);
    tour_furnish(arena);
    CHECK_OK(use_counts_flush(&fixture->database));
    load_records(arena);
    const StrList lines = tour_requests(arena);
    STRLIST_EACH (line, lines)
        note_reader(arena, *line);
    note_reader(arena, BACKGROUND_WORK);
}

void fuzz_one(Arena *arena, Str input)
{
    Str digits;
    Str text;
    int64_t number = 0;
    if (!str_cut(input, ' ', &digits, &text) || !str_to_int(digits, &number))
        return;
    const Record *record = &records[(uint64_t)number % record_count];
    const Row changed = {record->key, str_concat(arena, record->name, text), true};
    const size_t step = record->readers.count / MAX_READERS + 1;
    for (size_t i = input.len % step; i < record->readers.count; i += step) {
        SCOPED(arena_free) Arena *scratch = arena_new(4096);
        CHECK(scratch != NULL);
        Result result;
        (void)run(scratch, changed, record->readers.items[i], &result);
        CHECK(!failed(result) || !has_marker(str_of(error_message())) || has_marker(text));
        CHECK_OK(arena_check(scratch));
    }
}
