/* The source that snapshots and files are copied into, and the check of a store's version. */
#include "base/buf.h"
#include "takeover/source/row_spool.h"
#include "takeover/source/version.h"
#include "tests/unit/checks.h"

static Arena *arena;

static void set_up(void)
{
    arena = test_arena();
}

static void tear_down(void)
{
    arena_free(arena);
}

TestSuite(bao_source, .init = set_up, .fini = tear_down);

static Str value_of(Str name)
{
    return str_concat(arena, STR("value of "), name);
}

static Source *source_of(StrList names)
{
    RowSpool *spool = NULL;
    Source *source = NULL;
    assert_ok(row_spool_new(&spool));
    STRLIST_EACH (name, names)
        assert_ok(row_spool_add(spool, *name, value_of(*name)));
    assert_ok(row_spool_into_source(&spool, &source));
    return source;
}

/* `-` and `0` sort on either side of the slash. */
static Str drawn_name(uint64_t *seed, uint64_t most_letters)
{
    Buf name = buf_new(arena);
    for (uint64_t left = 1 + draw(seed, most_letters); left > 0; left--)
        buf_add_byte(&name, "-/0\xff"[draw(seed, 4)]);
    return buf_str(&name);
}

static void check_scan(Source *source, StrList names, SourceRange range, size_t limit)
{
    Rows found = {0};
    for (size_t before = 0;; before = found.count) {
        assert_ok(source->scan(source, arena, range, limit, &found));
        if (found.count - before < limit)
            break;
        range.after = found.items[found.count - 1].key;
    }
    size_t at = 0;
    STRLIST_EACH (name, names) {
        if (!str_starts(*name, range.prefix) || (range.except.len > 0 && str_starts(*name, range.except)))
            continue;
        cr_assert(at < found.count && str_eq(found.items[at].key, *name));
        cr_assert(str_eq(found.items[at++].value, value_of(*name)));
    }
    cr_assert_eq(at, found.count);
}

Test(bao_source, a_spool_answers_as_a_sorted_list_does)
{
    uint64_t seed = 1;
    StrList names = {0};
    for (int i = 0; i < 300; i++)
        strlist_add(arena, &names, drawn_name(&seed, 5));
    strlist_sort_unique(&names);
    Source *source = source_of(names);
    for (int i = 0; i < 100; i++) {
        const Str name = drawn_name(&seed, 4);
        Row row;
        assert_ok(source->get(source, arena, name, &row));
        cr_assert_eq(row.present, strlist_has(names, name));
        cr_assert(!row.present || str_eq(row.value, value_of(name)));

        SourceRange range = {.prefix = i % 5 > 0 ? str_concat(arena, drawn_name(&seed, 1), STR("/")) : STR_EMPTY};
        if (i % 2 > 0)
            range.except = str_concat(arena, range.prefix, drawn_name(&seed, 1));
        check_scan(source, names, range, 1 + draw(&seed, 20));
    }
    source->close(source);
}

Test(bao_source, rows_out_of_order_are_refused)
{
    SCOPED(row_spool_free) RowSpool *spool = NULL;
    assert_ok(row_spool_new(&spool));
    assert_ok(row_spool_add(spool, STR("b"), STR_EMPTY));
    assert_fails(row_spool_add(spool, STR("b"), STR_EMPTY), ERR_INVALID);
    assert_fails(row_spool_add(spool, STR("a"), STR_EMPTY), ERR_INVALID);
}

Test(bao_source, the_newest_version_decides_and_is_named)
{
    static const struct {
        const char *rows; /* below core/ */
        const char *refusal;
    } CASES[] = {
        {"versions/2.3.0"},
        {"versions/2.7.2"},
        {"versions/v2.5.1+gitlab"},
        {"versions/1.14.10 versions/1.9.0"},
        {"versions/1.14.1 versions/2.0.0 versions/2.4.0-beta1"},
        {"versions/2.2.2", "OpenBao 2.2.2"},
        {"versions/2.7.2 versions/2.10.0", "OpenBao 2.10.0"},
        {"versions/3.3.0", "OpenBao 3.3.0"},
        {"versions/1.13.9", "Vault 1.13.9"},
        {"versions/1.14.1 versions/1.15.0", "Vault 1.15.0"},
        {"seal-gen-info versions/2.3.0", "Vault 2.3.0"},
        {"versions/nightly", "\"nightly\""},
        {"keyring", "names no version"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        StrList names = strlist_split(arena, str_of(CASES[i].rows), ' ');
        for (size_t j = 0; j < names.count; j++)
            names.items[j] = str_concat(arena, STR("core/"), names.items[j]);
        strlist_sort(&names);
        Source *source = source_of(names);
        BaoVersion version;
        const bool is_refused = failed(source_check_version(source, arena, &version));
        source->close(source);
        cr_assert_eq(is_refused, CASES[i].refusal != NULL, "%s", CASES[i].rows);
        cr_assert(!is_refused || strstr(error_message(), CASES[i].refusal) != NULL, "%s", error_message());
    }
}
