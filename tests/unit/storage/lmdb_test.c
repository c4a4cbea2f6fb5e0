/* What LMDB leaves to its caller. */
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "base/os/file.h"
#include "base/os/folder.h"
#include "storage/engine.h"
#include "tests/unit/checks.h"
#include "tests/unit/scratch_folder.h"

#define MEBIBYTE ((size_t)1 << 20)

static Engine *engine;
static Position position;

static void set_up(void)
{
    enter_scratch_folder();
    assert_ok(lmdb_engine_open("data", &engine));
}

static void tear_down(void)
{
    engine->close(engine);
    leave_scratch_folder();
}

TestSuite(lmdb, .init = set_up, .fini = tear_down);

static Str zeroes(size_t size)
{
    const Str bytes = str_bytes(arena_alloc(arena, size, 1), size);
    assert_ok(arena_check(arena));
    return bytes;
}

static RESULT put(Str value)
{
    return engine->commit(engine, &(Row){STR("k"), value, true}, 1, ++position);
}

/* As an operator's backup would be: `mdb_copy` has begun to write into a pipe that nobody empties. */
static void kill_a_copy_under_way(void)
{
    int ends[2];
    cr_assert_eq(pipe(ends), 0);
    const pid_t copier = fork();
    if (copier == 0) {
        dup2(ends[1], STDOUT_FILENO);
        execlp("mdb_copy", "mdb_copy", "data", NULL);
        _exit(1);
    }
    close(ends[1]);
    char byte = 0;
    for (size_t i = 0; i < 4 * (size_t)getpagesize(); i++) /* past the pages that it writes under the writer's lock */
        cr_assert_eq(read(ends[0], &byte, 1), 1, "mdb_copy did not run");
    cr_assert(kill(copier, SIGKILL) == 0 && waitpid(copier, NULL, 0) == copier);
    close(ends[0]);
}

Test(lmdb, a_reader_that_was_killed_does_not_make_the_file_grow)
{
    const Str value = zeroes(MEBIBYTE / 4);
    assert_ok(put(value));
    kill_a_copy_under_way();
    for (int i = 0; i < 24; i++)
        assert_ok(put(value));
    struct stat file;
    cr_assert_eq(stat("data/data.mdb", &file), 0);
    cr_assert_lt((size_t)file.st_size, 8 * value.len);
}

static rlim_t address_space_in_use(void)
{
    Str text;
    int64_t pages = 0;
    assert_ok(file_read(arena, STR("/proc/self/statm"), FILE_DEFAULT_LIMIT, &text));
    cr_assert(str_to_int(str_slice(text, 0, str_find_byte(text, ' ')), &pages));
    return (rlim_t)pages * (rlim_t)getpagesize();
}

Test(lmdb, a_map_that_cannot_grow_fails_the_commit_and_stays_usable)
{
    const Str large = zeroes(40 * MEBIBYTE);
    assert_ok(put(STR("small")));
    struct rlimit before;
    cr_assert_eq(getrlimit(RLIMIT_AS, &before), 0);
    cr_assert_eq(setrlimit(RLIMIT_AS, &(struct rlimit){address_space_in_use() + 16 * MEBIBYTE, before.rlim_max}), 0);
    const Result refused = put(large);
    cr_assert_eq(setrlimit(RLIMIT_AS, &before), 0);
    assert_fails(refused, ERR_INTERNAL);

    Row row;
    Position at = 0;
    assert_ok(engine->get(engine, arena, STR("k"), &row, &at));
    assert_str(row.value, "small");
    assert_ok(put(large));
}

#define ROW_COUNT 40

static Row numbered_row(size_t number)
{
    return (Row){str_format(arena, "%02zu", number), zeroes(number * 100), true};
}

static void check_rows_and_write(void)
{
    Rows rows = {0};
    Position at = 0;
    assert_ok(engine->scan(engine, arena, (KeyRange){STR("0"), STR("9")}, SIZE_MAX, &rows, &at));
    cr_assert_eq(rows.count, ROW_COUNT);
    for (size_t i = 0; i < ROW_COUNT; i++)
        cr_assert(str_eq(rows.items[i].value, numbered_row(i).value));
    assert_ok(put(zeroes(MEBIBYTE / 8)));
}

/* The pages of a large value that was replaced lie at the end, and the file may do without them. */
Test(lmdb, a_file_that_was_cut_short_is_refused_unless_nothing_is_missing)
{
    for (size_t i = 0; i < ROW_COUNT; i++) {
        const Row row = numbered_row(i);
        assert_ok(engine->commit(engine, &row, 1, ++position));
    }
    assert_ok(put(zeroes(MEBIBYTE / 16)));
    for (int i = 0; i < 4; i++)
        assert_ok(put(STR("small")));
    Str whole;
    assert_ok(file_read(arena, STR("data/data.mdb"), MEBIBYTE, &whole));
    assert_ok(folder_create(STR("cut")));

    size_t opened = 0;
    size_t refused = 0;
    for (size_t length = whole.len - 2048; length > 2 * (size_t)getpagesize(); length -= 2048) {
        Engine *cut = NULL;
        assert_ok(file_write(arena, STR("cut/data.mdb"), str_slice(whole, 0, length), 0600));
        if (failed(lmdb_engine_open("cut", &cut))) {
            cr_assert(strstr(error_message(), "cut short") != NULL, "%s", error_message());
            refused++;
            continue;
        }
        Engine *original = engine;
        engine = cut;
        check_rows_and_write();
        engine = original;
        cut->close(cut);
        opened++;
    }
    cr_assert(opened > 0 && refused > 0, "%zu opened, %zu refused", opened, refused);
}
