#include "cli/reencrypt/progress_file.h"

#include <errno.h>
#include <unistd.h>

#include "base/json/numbers.h"
#include "base/os/file.h"

#define GOAL "reencrypt"

void row_counts_add(RowCounts *sum, RowCounts more)
{
    sum->rows += more.rows;
    sum->rewrapped += more.rewrapped;
    sum->foreign += more.foreign;
    sum->unreadable += more.unreadable;
    sum->busy += more.busy;
}

/* Refuses a file that something else has written, which would be overwritten and then removed. */
static RESULT read_sources(const StateFile *file, Arena *arena, const Json **out)
{
    *out = NULL;
    Str text = STR_EMPTY;
    const Result read = file->path.len > 0 ? file_read_text(arena, file->path, FILE_DEFAULT_LIMIT, &text) : OK;
    if (read.kind != ERR_NOT_FOUND)
        GUARD(read);
    if (failed(read) || text.len == 0)
        return OK;
    const Json *state = NULL;
    ENSURE(!failed(json_parse(arena, text, NULL, &state)) && json_get(state, GOAL) != NULL, ERR_INVALID,
           "%.*s is not a state file of this command", STR_ARG(file->path));
    if (str_eq(json_get_str(state, GOAL), file->goal))
        *out = json_get(state, "sources");
    return OK;
}

Result state_load(const StateFile *file, Arena *arena, Str source, Str *after, RowCounts *row_counts)
{
    const Json *sources = NULL;
    GUARD(read_sources(file, arena, &sources));
    const Json *kept = json_get_key(sources, source);
    *after = json_get_str(kept, "after");
    *row_counts =
        (RowCounts){json_get_count(kept, "rows"), json_get_count(kept, "rewrapped"), json_get_count(kept, "foreign"),
                    json_get_count(kept, "unreadable"), json_get_count(kept, "busy")};
    return OK;
}

Result state_save(const StateFile *file, Arena *arena, Str source, Str after, RowCounts row_counts)
{
    if (file->path.len == 0)
        return OK;
    Json *kept = json_new_object(arena);
    json_set_str(kept, "after", after);
    json_set_int(kept, "rows", row_counts.rows);
    json_set_int(kept, "rewrapped", row_counts.rewrapped);
    json_set_int(kept, "foreign", row_counts.foreign);
    json_set_int(kept, "unreadable", row_counts.unreadable);
    json_set_int(kept, "busy", row_counts.busy);

    const Json *stored = NULL;
    GUARD(read_sources(file, arena, &stored));
    Json *sources = json_copy_object(arena, stored);
    json_set_key(sources, source, kept);
    Json *state = json_new_object(arena);
    json_set_str(state, GOAL, file->goal);
    json_set(state, "sources", sources);
    const Str text = json_to_text(arena, state);
    GUARD(arena_check(arena));
    return file_write(arena, file->path, text, 0600);
}

Result state_remove(const StateFile *file)
{
    ENSURE(file->path.len == 0 || unlink(file->path.ptr) == 0 || errno == ENOENT, ERR_INVALID, "cannot remove %s: %m",
           file->path.ptr);
    return OK;
}
