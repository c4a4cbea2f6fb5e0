#include "storage/commit_log.h"

#define MAX_BYTES ((size_t)2 << 20)

static void forget_oldest(CommitLog *log)
{
    LoggedCommit *oldest = &log->commits[++log->floor % COMMIT_LOG_LENGTH];
    log->bytes -= arena_size(oldest->arena);
    arena_free(oldest->arena);
    *oldest = (LoggedCommit){0};
}

void commit_log_reset(CommitLog *log, Position head)
{
    while (log->floor < log->head)
        forget_oldest(log);
    log->floor = log->head = head;
}

static RESULT copy_keys(Rows changes, LoggedCommit *out)
{
    size_t size = 0;
    size_t count = 0;
    for (size_t i = 0; i < changes.count; i++) {
        count += !changes.items[i].is_quiet;
        size += changes.items[i].is_quiet ? 0 : sizeof(Row) + changes.items[i].key.len + sizeof(void *);
    }
    SCOPED(arena_free) Arena *arena = arena_new(size);
    ENSURE_ALLOCATED(arena);
    Row *keys = ARENA_ARRAY(arena, Row, count);
    ENSURE_ALLOCATED(keys);
    for (size_t i = 0, copied = 0; i < changes.count; i++) {
        if (!changes.items[i].is_quiet)
            keys[copied++].key = str_copy(arena, changes.items[i].key);
    }
    GUARD(arena_check(arena));
    *out = (LoggedCommit){TAKE(arena), {.items = keys, .count = count}};
    return OK;
}

void commit_log_append(CommitLog *log, Rows sorted_changes)
{
    LoggedCommit commit;
    if (failed(copy_keys(sorted_changes, &commit))) {
        commit_log_reset(log, log->head + 1);
        return;
    }
    while (log->head - log->floor == COMMIT_LOG_LENGTH || log->bytes > MAX_BYTES)
        forget_oldest(log);
    log->commits[++log->head % COMMIT_LOG_LENGTH] = commit;
    log->bytes += arena_size(commit.arena);
}

static bool touches_range(Rows sorted, KeyRange range)
{
    size_t first = 0;
    for (size_t end = sorted.count; first < end;) {
        const size_t middle = first + (end - first) / 2;
        if (str_compare(sorted.items[middle].key, range.from) < 0)
            first = middle + 1;
        else
            end = middle;
    }
    if (first == sorted.count)
        return false;
    const Str key = sorted.items[first].key;
    return range.to.len > 0 ? str_compare(key, range.to) < 0 : str_eq(key, range.from);
}

bool changes_touch(Rows sorted_changes, ReadSet reads)
{
    for (size_t i = 0; i < reads.count; i++) {
        if (touches_range(sorted_changes, reads.items[i]))
            return true;
    }
    return false;
}

bool commit_log_touches(const CommitLog *log, Position from, Position to, ReadSet reads)
{
    if (reads.count == 0 || from >= to)
        return false;
    if (from < log->floor || to > log->head)
        return true;
    for (Position position = from + 1; position <= to; position++) {
        if (changes_touch(log->commits[position % COMMIT_LOG_LENGTH].changes, reads))
            return true;
    }
    return false;
}
