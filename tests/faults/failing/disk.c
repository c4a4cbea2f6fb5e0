#include "tests/faults/failing/disk.h"

#include "storage/engine.h"
#include "tests/faults/failing/fault.h"

#define FAILURE "the disk has failed"

static Engine *memory;
static Position head;
static Arena *journal; /* holds what follows */
static Rows replaced;
static Buf changes;

static RESULT disk_get(UNUSED Engine *engine, Arena *arena, Str key, Row *out, Position *at)
{
    ENSURE(!fault_strikes(FAULT_STORAGE), ERR_INTERNAL, FAILURE);
    return memory->get(memory, arena, key, out, at);
}

static RESULT disk_scan(UNUSED Engine *engine, Arena *arena, KeyRange range, size_t limit, Rows *out, Position *at)
{
    ENSURE(!fault_strikes(FAULT_STORAGE), ERR_INTERNAL, FAILURE);
    return memory->scan(memory, arena, range, limit, out, at);
}

static RESULT record_and_commit(const Row *rows, size_t count, Position position)
{
    for (const Row *row = rows; row < rows + count; row++) {
        Row old;
        Position at = 0;
        GUARD(memory->get(memory, journal, str_copy(journal, row->key), &old, &at));
        GUARD(rows_add(journal, &replaced, old));
        buf_add(&changes, row->key);
        buf_add_byte(&changes, row->present ? '=' : '-');
        buf_add(&changes, row->value);
    }
    head = position;
    return memory->commit(memory, rows, count, position);
}

static RESULT disk_commit(UNUSED Engine *engine, const Row *rows, size_t count, Position position)
{
    ENSURE(!fault_strikes(FAULT_STORAGE), ERR_INTERNAL, FAILURE);
    fault_suspend();
    const Result result = record_and_commit(rows, count, position);
    fault_resume();
    return result;
}

static void stay_open(UNUSED Engine *engine)
{
}

DIVERT(Result, memory_engine_open, (Engine * *out))
{
    static Engine disk = {"inmem", disk_get, disk_scan, disk_commit, .close = stay_open};
    *out = &disk;
    return OK;
}

Result disk_open(void)
{
    GUARD(__real_memory_engine_open(&memory));
    return disk_keep();
}

void disk_close(void)
{
    if (memory != NULL)
        memory->close(TAKE(memory));
    arena_free(TAKE(journal));
}

Str disk_changes(void)
{
    return buf_str(&changes);
}

Result disk_keep(void)
{
    arena_free(journal);
    journal = arena_new(0);
    ENSURE_ALLOCATED(journal);
    replaced = (Rows){0};
    changes = buf_new(journal);
    return OK;
}

Result disk_undo(void)
{
    for (size_t i = replaced.count; i > 0; i--)
        GUARD(memory->commit(memory, &replaced.items[i - 1], 1, head));
    return disk_keep();
}

Result disk_count_rows(Arena *arena, size_t *out)
{
    Rows rows = {0};
    Position at = 0;
    GUARD(memory->scan(memory, arena, (KeyRange){STR_EMPTY, STR("\xff")}, SIZE_MAX, &rows, &at));
    *out = rows.count;
    return OK;
}
