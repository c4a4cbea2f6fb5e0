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

bool commit_log_find(const CommitLog *log, Position from, Position to, ReadSet reads, const Str **read)
{
    if ((reads.count == 0 && reads.index == NULL) || from >= to)
        return false;
    if (from < log->floor || to > log->head)
        return true;
    for (Position position = from + 1; position <= to; position++) {
        *read = read_touched_by(log->commits[position % COMMIT_LOG_LENGTH].changes, reads);
        if (*read != NULL)
            return true;
    }
    return false;
}

bool commit_log_touches(const CommitLog *log, Position from, Position to, ReadSet reads)
{
    const Str *read = NULL;
    return commit_log_find(log, from, to, reads, &read);
}

bool commit_log_each(const CommitLog *log, Position from, KeyRange range, bool (*visit)(void *context, Str key),
                     void *context)
{
    if (from < log->floor)
        return false;
    for (Position position = from + 1; position <= log->head; position++) {
        const Rows changes = changes_within(log->commits[position % COMMIT_LOG_LENGTH].changes, range);
        for (size_t i = 0; i < changes.count; i++) {
            if (!visit(context, changes.items[i].key))
                return false;
        }
    }
    return true;
}
