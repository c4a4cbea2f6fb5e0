/* PostgreSQL's answers to a node that follows the commit log. Each part is one answer: the head, then the log's rows.
 * The head and each row start with a byte each for leadership, epoch and index. A row goes on with the size of its
 * keys, in a byte, and those. */
#include "base/reader.h"
#include "storage/postgres/internal.h"
#include "tests/fuzz/fuzz.h"

#define PLACE_SIZE 3
#define KEYS_COLUMN (2 * PLACE_SIZE)

static PGresult *answer;

DIVERT(Result, pool_query, (UNUSED Pool * pool, UNUSED const Query *query, UNUSED Duration deadline, PGresult **out))
{
    *out = TAKE(answer);
    return OK;
}

static void set_value(int row, int column, Str bytes)
{
    CHECK(PQsetvalue(answer, row, column, (char *)str_data(bytes), (int)bytes.len) == 1);
}

static int64_t number_of(char byte)
{
    return byte == INT8_MAX ? INT64_MAX : byte == INT8_MIN ? INT64_MIN : byte;
}

/* A leadership of 0 is too short. */
static void set_place(Arena *arena, int row, int column, Str progress)
{
    char id[LEADERSHIP_ID_SIZE] = {progress.ptr[0]};
    set_value(row, column, str_bytes(id, id[0] != 0 ? sizeof id : 1));
    set_value(row, column + 1, parameter_bigint(arena, number_of(progress.ptr[1])));
    set_value(row, column + 2, parameter_bigint(arena, number_of(progress.ptr[2])));
}

/* Returns the keys of each row. */
static StrList make_answer(Arena *arena, Str rest)
{
    PGresAttDesc columns[KEYS_COLUMN + 1] = {0};
    answer = PQmakeEmptyPGresult(NULL, PGRES_TUPLES_OK);
    CHECK(PQsetResultAttrs(answer, COUNT_OF(columns), columns) == 1);
    StrList all = {0};
    Str progress;
    if (!read_bytes(&rest, PLACE_SIZE, &progress))
        return all;
    set_place(arena, 0, 0, progress);
    uint64_t size = 0;
    for (Str keys; all.count < LOG_PAGE && read_bytes(&rest, PLACE_SIZE, &progress) &&
                   read_big_endian(&rest, 1, &size) && read_bytes(&rest, size, &keys);) {
        set_place(arena, (int)all.count, PLACE_SIZE, progress);
        set_value((int)all.count, KEYS_COLUMN, keys);
        strlist_add(arena, &all, keys);
    }
    return all;
}

void fuzz_prepare(Arena *arena)
{
    add_seed(arena, STR("\1\1\1" DIVIDER "\1\1\1" DIVIDER "\2\2\3"
                        "\1\1\1\0"
                        "\1\1\2\7\0\1a\0\2ab"
                        "\2\2\3\0"));
}

/* A commit is either told with exactly its keys, or the cache is told that anything may have changed. */
static void check_new_commits(Arena *arena, const NewCommits *new_commits, StrList rows, LogProgress before,
                              LogProgress after)
{
    CHECK(new_commits->head == after.position);
    if (new_commits->commits == NULL) {
        CHECK(after.position > before.position && after.resets == before.resets + 1);
        return;
    }
    CHECK(after.position - before.position == new_commits->count);
    CHECK(after.bookmark.index - before.bookmark.index == new_commits->count);
    for (size_t i = 0; i < new_commits->count; i++) {
        const Rows keys = new_commits->commits[i];
        CHECK(i + 1 < rows.count);
        CHECK(str_eq(log_keys_encode(arena, keys.items, keys.count), rows.items[i + 1]));
        for (size_t k = 1; k < keys.count; k++)
            CHECK(str_compare(keys.items[k - 1].key, keys.items[k].key) < 0);
    }
}

void fuzz_one(Arena *arena, Str input)
{
    Postgres postgres = {.mutex = PTHREAD_MUTEX_INITIALIZER, .tables.head = STR("head")};
    while (input.len > 0) {
        const StrList rows = make_answer(arena, next_part(arena, &input));
        const LogProgress before = postgres.progress;
        NewCommits new_commits = {0};
        if (!failed(postgres_follow(&postgres.engine, arena, &new_commits)))
            check_new_commits(arena, &new_commits, rows, before, postgres.progress);
    }
}
