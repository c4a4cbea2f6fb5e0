/* Lists of large folders: what they hold, and how many rows they cost. */
#include "tests/unit/api/database.h"

#define MANY 1000

static Arena *arena;
static Database database;
static size_t rows_read;
static Engine plain;
static void (*after_scan)(void);

static RESULT counting_scan(Engine *engine, Arena *into, KeyRange range, size_t limit, Rows *out, Position *at)
{
    GUARD(plain.scan(engine, into, range, limit, out, at));
    rows_read += out->count;
    if (after_scan != NULL && out->count < limit)
        TAKE(after_scan)();
    return OK;
}

static RESULT counting_get(Engine *engine, Arena *into, Str key, Row *out, Position *at)
{
    rows_read++;
    return plain.get(engine, into, key, out, at);
}

static void set_up(void)
{
    arena = test_arena();
    Engine *engine = NULL;
    assert_ok(memory_engine_open(&engine));
    plain = *engine;
    engine->scan = counting_scan;
    engine->get = counting_get;
    database = open_test_database_on(engine, (size_t)16 << 20);
}

static void tear_down(void)
{
    arena_free(arena);
    close_test_database(&database);
}

TestSuite(listing, .init = set_up, .fini = tear_down);

static View begin(void)
{
    Txn *txn = NULL;
    assert_ok(txn_begin(&database, arena, STORE_MAY_BLOCK, &txn));
    return test_view(txn);
}

static void put(View view, Str name)
{
    assert_ok(view_put(view, &JSON_RECORD, name, json_new_bool(true)));
}

static void fill(void)
{
    const View view = begin();
    for (int i = 0; i < MANY; i++)
        put(view, str_format(arena, "f/%04d", i));
    assert_ok(txn_commit(view.txn));
    rows_read = 0;
}

static size_t count_listed(View view)
{
    StrList names;
    assert_ok(view_list(view, STR("f/"), &names));
    return names.count;
}

static void add_one(void)
{
    const View view = begin();
    put(view, STR("f/new"));
    assert_ok(txn_commit(view.txn));
}

Test(listing, all_pages_of_a_folder_read_it_once)
{
    fill();
    StrList page;
    for (int i = 0; i + 10 < MANY; i += 10) {
        assert_ok(view_scan_after(begin(), STR("f/"), str_format(arena, "%04d", i), 10, &page));
        cr_assert(page.count == 10 && str_eq(page.items[9], str_format(arena, "%04d", i + 10)));
    }
    cr_assert_eq(rows_read, MANY);
}

Test(listing, a_cached_list_shows_commits_and_own_writes_and_is_checked_at_commit)
{
    fill();
    cr_assert_eq(count_listed(begin()), MANY);
    const View writer = begin();
    put(writer, STR("f/uncommitted"));
    cr_assert_eq(count_listed(writer), MANY + 1);
    const View reader = begin();
    cr_assert_eq(count_listed(reader), MANY);
    add_one();
    cr_assert_eq(count_listed(begin()), MANY + 1);
    put(reader, STR("other"));
    assert_fails(txn_commit(reader.txn), ERR_CONFLICT);
}

Test(listing, a_list_that_a_commit_overtook_is_cached_and_brought_up_to_date)
{
    fill();
    after_scan = add_one;
    cr_assert_eq(count_listed(begin()), MANY);
    rows_read = 0;
    cr_assert_eq(count_listed(begin()), MANY + 1);
    cr_assert_eq(rows_read, 1);
}

Test(listing, after_an_update_a_creation_or_a_deletion_a_list_reads_that_row_alone)
{
    fill();
    cr_assert_eq(count_listed(begin()), MANY);
    for (int i = 0; i < 300; i++) {
        const View view = begin();
        const Str name = str_format(arena, i % 3 == 1 ? "f/%04d+" : "f/%04d", i);
        if (i % 3 == 2)
            assert_ok(view_delete(view, &JSON_RECORD, name));
        else
            put(view, name);
        assert_ok(txn_commit(view.txn));
        rows_read = 0;
        for (int again = 0; again < 2; again++)
            cr_assert_eq(count_listed(begin()), MANY + (i % 3 == 1));
        cr_assert_eq(rows_read, 1);
    }
}

Test(listing, a_transaction_that_writes_and_lists_reads_the_folder_once)
{
    fill();
    const View view = begin();
    for (size_t i = 1; i <= 20; i++) {
        put(view, str_format(arena, "f/own-%zu", i));
        cr_assert_eq(count_listed(view), MANY + i);
    }
    cr_assert_lt(rows_read, MANY + 20);
    cr_assert_eq(count_listed(begin()), MANY);
}

Test(listing, after_more_changes_than_it_has_room_for_a_folder_is_read_anew)
{
    fill();
    cr_assert_eq(count_listed(begin()), MANY);
    const View view = begin();
    for (int i = 0; i < MANY; i++)
        put(view, str_format(arena, "f/more-%d", i));
    cr_assert_eq(count_listed(view), 2 * MANY);
    cr_assert_eq(count_listed(begin()), MANY);
    assert_ok(txn_commit(view.txn));
    cr_assert_eq(count_listed(begin()), 2 * MANY);
}

Test(listing, emptying_a_folder_in_one_transaction_does_not_read_it_for_each_record)
{
    fill();
    const View view = begin();
    for (int i = 0; i < MANY; i++)
        assert_ok(view_delete(view, &JSON_RECORD, str_format(arena, "f/%04d", i)));
    cr_assert_lt(rows_read, 50 * MANY);
    assert_ok(txn_commit(view.txn));
    bool exists = true;
    assert_ok(view_has_folder(begin(), STR("f/"), &exists));
    cr_assert(!exists);
}

Test(listing, a_pass_with_a_cursor_meets_each_record_once_though_it_deletes_some)
{
    fill();
    StrList seen = {0};
    Str cursor = STR_EMPTY;
    do {
        const View view = begin();
        StrList names;
        assert_ok(view_list_next(view, STR("f/"), &cursor, 100, &names));
        strlist_add_all(arena, &seen, names);
        if (names.count > 0)
            assert_ok(view_delete(view, &FLAT_JSON_RECORD, str_concat(arena, STR("f/"), names.items[names.count - 1])));
        assert_ok(txn_commit(view.txn));
    } while (cursor.len > 0);
    cr_assert(seen.count == MANY && rows_read == MANY);
    strlist_sort_unique(&seen);
    cr_assert_eq(seen.count, MANY);
}

/* `!` and `0` sort on either side of `/`. The top folder grows large enough to be cached. */
static Str draw_name(uint64_t *seed)
{
    static const char *const ENDINGS[] = {"", "", "!", "0", "/a", "/a!", "/a/b", "/b"};
    return str_format(arena, "%d%s", (int)draw(seed, 60), ENDINGS[draw(seed, COUNT_OF(ENDINGS))]);
}

static void check_page(StrList model, Str after, size_t limit)
{
    StrList page;
    assert_ok(view_scan_after(begin(), STR_EMPTY, after, limit, &page));
    size_t seen = 0;
    STRLIST_EACH (name, model) {
        if (seen < limit && str_compare(*name, after) > 0)
            cr_assert(seen++ < page.count && str_eq(page.items[seen - 1], *name), "%.*s", STR_ARG(*name));
    }
    cr_assert_eq(page.count, seen);
}

Test(listing, pages_of_a_changing_tree_agree_with_a_sorted_list)
{
    uint64_t seed = 4;
    StrList model = {0};
    for (int round = 0; round < 100; round++) {
        const View view = begin();
        for (int i = 0; i < 8; i++) {
            const Str name = draw_name(&seed);
            strlist_remove(&model, name);
            if (draw(&seed, 3) == 0) {
                assert_ok(view_delete(view, &JSON_RECORD, name));
                continue;
            }
            put(view, name);
            strlist_add(arena, &model, name);
        }
        assert_ok(txn_commit(view.txn));
        strlist_sort(&model);
        for (int i = 0; i < 3; i++)
            check_page(model, str_slice(draw_name(&seed), 0, draw(&seed, 7)), 1 + draw(&seed, 20));
    }
    check_page(model, STR_EMPTY, SIZE_MAX);
}

static const RecordType DEFERRED_RECORD = {.defers_encoding = true};

static void change_some(View view, StrList *model, uint64_t *seed)
{
    for (uint64_t left = draw(seed, 4); left > 0; left--) {
        const Str leaf = str_format(arena, "%d", (int)draw(seed, 200));
        const Str name = str_concat(arena, STR("f/"), leaf);
        strlist_remove(model, leaf);
        if (draw(seed, 3) == 0) {
            assert_ok(view_delete(view, &DEFERRED_RECORD, name));
            continue;
        }
        assert_ok(view_put(view, &DEFERRED_RECORD, name, json_new_bool(true)));
        strlist_add(arena, model, leaf);
    }
    strlist_sort(model);
}

static void check_list(View view, StrList model)
{
    StrList names;
    assert_ok(view_list(view, STR("f/"), &names));
    cr_assert(str_eq(strlist_join(arena, names, STR(",")), strlist_join(arena, model, STR(","))));
}

Test(listing, what_is_undone_or_not_yet_committed_shows_in_no_other_list)
{
    uint64_t seed = 6;
    StrList committed = {0};
    for (int round = 0; round < 600; round++) {
        const View view = begin();
        StrList own = strlist_copy(arena, committed);
        change_some(view, &own, &seed);
        const TxnMark mark = txn_mark(view.txn);
        StrList undone = strlist_copy(arena, own);
        change_some(view, &undone, &seed);
        check_list(view, undone);
        if (draw(&seed, 2) == 0)
            check_list(begin(), committed);
        txn_undo(view.txn, mark);
        if (draw(&seed, 2) == 0)
            check_list(view, own);
        if (draw(&seed, 4) > 0) {
            assert_ok(txn_commit(view.txn));
            committed = own;
        }
    }
    cr_assert_gt(committed.count, 100);
}
