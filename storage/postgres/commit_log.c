/* The commit log in the database: following it, and bookmarks in it. */
#include "base/reader.h"
#include "storage/postgres/internal.h"

#define KEY_LENGTH_SIZE 2
/* A read under way may have a position ahead of what was followed. The next history must not use its position again. */
#define GAP_BETWEEN_HISTORIES ((Position)1 << 32)

/* Each is a leadership, an epoch and an index. */
enum {
    HEAD_COLUMNS = 0,
    ENTRY_COLUMNS = 3,
    KEYS_COLUMN = 6,
};

Str bookmark_encode(Arena *arena, Bookmark bookmark)
{
    Buf bytes = buf_new(arena);
    buf_add(&bytes, leadership_str(bookmark.leadership));
    buf_add_big_endian(&bytes, bookmark.epoch, sizeof bookmark.epoch);
    buf_add_big_endian(&bytes, bookmark.index, sizeof bookmark.index);
    return buf_str(&bytes);
}

bool bookmark_decode(Str bytes, Bookmark *out)
{
    Str leadership;
    if (!read_bytes(&bytes, LEADERSHIP_ID_SIZE, &leadership))
        return false;
    memcpy(out->leadership, leadership.ptr, leadership.len);
    return read_big_endian(&bytes, sizeof out->epoch, &out->epoch) &&
           read_big_endian(&bytes, sizeof out->index, &out->index) && bytes.len == 0;
}

LogProgress postgres_progress(Postgres *postgres)
{
    HOLD_MUTEX(&postgres->mutex);
    LogProgress progress = postgres->progress;
    progress.is_own = progress.bookmark.epoch > 0 &&
                      leadership_is(postgres->own_leadership, leadership_str(progress.bookmark.leadership));
    return progress;
}

Bookmark postgres_bookmark(Postgres *postgres)
{
    return postgres_progress(postgres).bookmark;
}

Bookmark postgres_bookmark_through(Postgres *postgres, Position position)
{
    LogProgress progress = postgres_progress(postgres);
    progress.bookmark.index += position > progress.position;
    return progress.bookmark;
}

Position postgres_position_of(Postgres *postgres, Bookmark bookmark)
{
    const LogProgress progress = postgres_progress(postgres);
    const bool is_same_leadership = leadership_is(progress.bookmark.leadership, leadership_str(bookmark.leadership));
    if (progress.bookmark.index < bookmark.index || (!is_same_leadership && progress.bookmark.epoch <= bookmark.epoch))
        return POSITION_UNKNOWN;
    return progress.position;
}

Str log_keys_encode(Arena *arena, const Row *changes, size_t count)
{
    Buf keys = buf_new(arena);
    for (size_t i = 0; i < count; i++) {
        if (changes[i].is_quiet)
            continue;
        buf_add_big_endian(&keys, changes[i].key.len, KEY_LENGTH_SIZE);
        buf_add(&keys, changes[i].key);
    }
    return buf_str(&keys);
}

/* False unless the keys are whole and in order. */
static bool decode_keys(Arena *arena, Str bytes, Rows *out)
{
    for (Str previous = STR_EMPTY, key; bytes.len > 0; previous = key) {
        uint64_t length = 0;
        if (!read_big_endian(&bytes, KEY_LENGTH_SIZE, &length) || !read_bytes(&bytes, length, &key) ||
            str_compare(previous, key) >= 0 || failed(rows_add(arena, out, (Row){.key = key})))
            return false;
    }
    return true;
}

static Bookmark bookmark_at(const PGresult *result, int row, int column)
{
    Bookmark bookmark = {.epoch = (uint64_t)result_bigint(result, row, column + 1),
                         .index = (uint64_t)result_bigint(result, row, column + 2)};
    const Str leadership = result_bytes(result, row, column);
    if (leadership.len == LEADERSHIP_ID_SIZE)
        memcpy(bookmark.leadership, leadership.ptr, leadership.len);
    return bookmark;
}

static bool is_same_commit(Bookmark a, Bookmark b)
{
    return a.index == b.index && leadership_is(a.leadership, leadership_str(b.leadership));
}

/* Reads the commits after `*last`, and moves that along. False if the log does not go on from there. */
static bool read_commits(Arena *arena, const PGresult *result, Bookmark *last, NewCommits *out)
{
    const int count = PQntuples(result) - 1;
    Rows *commits = ARENA_ARRAY(arena, Rows, (size_t)count);
    if (commits == NULL || PQgetisnull(result, 0, ENTRY_COLUMNS) ||
        !is_same_commit(bookmark_at(result, 0, ENTRY_COLUMNS), *last))
        return false;
    for (int i = 0; i < count; i++) {
        const Bookmark entry = bookmark_at(result, i + 1, ENTRY_COLUMNS);
        const Str keys = str_copy(arena, result_bytes(result, i + 1, KEYS_COLUMN));
        if (entry.index != last->index + 1 || failed(arena_check(arena)) || !decode_keys(arena, keys, &commits[i]))
            return false;
        *last = entry;
    }
    *out = (NewCommits){.commits = commits, .count = (size_t)count, .has_more = count + 1 == LOG_PAGE};
    return out->has_more || is_same_commit(*last, bookmark_at(result, 0, HEAD_COLUMNS));
}

Result postgres_follow(Engine *engine, Arena *arena, NewCommits *out)
{
    static const Rows NO_COMMITS = {0};
    Postgres *postgres = (Postgres *)engine;
    LogProgress progress = postgres_progress(postgres);
    const Query query = {
        postgres->statements[SQL_FOLLOW], {parameter_bigint(arena, (int64_t)progress.bookmark.index)}, 1};
    GUARD(arena_check(arena));
    SCOPED(PQclear) PGresult *result = NULL;
    GUARD(pool_query(postgres->readers, &query, query_deadline(postgres), &result));
    ENSURE(PQntuples(result) > 0, ERR_INTERNAL, "postgresql: the row of %s is missing", postgres->tables.head.ptr);

    const Bookmark head = bookmark_at(result, 0, HEAD_COLUMNS);
    if (is_same_commit(head, progress.bookmark)) {
        *out = (NewCommits){.commits = &NO_COMMITS};
    } else if (read_commits(arena, result, &progress.bookmark, out)) {
        progress.position += out->count;
    } else {
        *out = (NewCommits){0};
        progress = (LogProgress){
            .bookmark = head, .position = progress.position + GAP_BETWEEN_HISTORIES, .resets = progress.resets + 1};
    }
    out->head = progress.position;
    HOLD_MUTEX(&postgres->mutex);
    postgres->progress = progress;
    return OK;
}
