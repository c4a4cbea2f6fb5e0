#include "storage/read_set.h"
#include "tests/unit/checks.h"

#define KEY_COUNT 2000

static Str key_of(Arena *arena, size_t number)
{
    return str_format(arena, "%05zu", number);
}

Test(read_set, a_change_touches_exactly_what_was_read_however_much_that_is)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    uint64_t seed = 5;
    bool is_read[KEY_COUNT] = {0};
    ReadSet reads = {0};
    for (int round = 1; round <= 600; round++) {
        const size_t from = draw(&seed, KEY_COUNT - 10);
        const size_t width = draw(&seed, 2) * draw(&seed, 10);
        assert_ok(read_set_add(arena, &reads,
                               (KeyRange){key_of(arena, from), width > 0 ? key_of(arena, from + width) : STR_EMPTY}));
        memset(is_read + from, true, width > 0 ? width : 1);
        for (size_t i = 0; round % 100 == 0 && i < KEY_COUNT; i++)
            cr_assert_eq(changes_touch((Rows){&(Row){key_of(arena, i)}, 1}, reads), is_read[i], "key %zu", i);
    }
    cr_assert_not_null(reads.index);
}
