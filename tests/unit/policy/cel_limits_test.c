#include "tests/unit/policy/cel_fixture.h"

#define SMALLEST_STACK ((size_t)512 << 10)
#define FOREVER "r.all(a, r.all(b, r.all(c, true)))"

TestSuite(cel_limits, .init = set_up, .fini = tear_down);

static const char *nest(const char *before, const char *core, const char *after, size_t count)
{
    Buf text = buf_new(arena);
    for (size_t i = 0; i < count; i++)
        buf_add(&text, str_of(before));
    buf_add(&text, str_of(core));
    for (size_t i = 0; i < count; i++)
        buf_add(&text, str_of(after));
    return buf_str(&text).ptr;
}

/* A program that starts `v` as `first`, and redefines it `count` times. */
static const char *grown(const char *first, const char *next, size_t count, const char *main_expression)
{
    const char *steps = nest(str_format(arena, "v := %s;", next).ptr, main_expression, "", count);
    return str_format(arena, "v := %s; %s", first, steps).ptr;
}

static void *nest_deeply(UNUSED void *unused)
{
    static const char *const SHAPES[][2] = {
        {"(", ")"},
        {"[", "]"},
        {"dyn(", ")"},
        {"[1].map(x, ", ")"},
        {"[1].all(x, ", ")"},
        {"(true ? ", ": 0)"},
        {"[0][", "]"},
        {"", " + 1"},
        {"math.least(1, ", ")"},
        {"", ".a"},
        {"-(", ")"},
        {"", ".size()"},
        {"[1].sortBy(x, ", ")"},
        {"optional.none().orValue(", ")"},
    };
    static const char *const CORES[] = {"v == v", "'%s'.format([v])", "json.encode(v)"};
    const char *deeper = nest("{'a': ", "v", "}", 100);
    for (size_t i = 0; i < COUNT_OF(SHAPES); i++) {
        expect_failure(nest(SHAPES[i][0], "1", SHAPES[i][1], 3000), "nested too deeply");
        for (size_t j = 0; j < COUNT_OF(CORES); j++) {
            const char *core = str_format(arena, "(%s)", CORES[j]).ptr;
            const char *text = grown("1", deeper, 3, nest(SHAPES[i][0], core, SHAPES[i][1], CEL_MAX_DEPTH - 5));
            expect_failure(text, "value is nested too deeply");

            const CelProgram *program = NULL;
            cr_assert(!failed(compile_program(arena, str_of(text), &program)));
            cr_expect_neq(cel_check(arena, program).kind, ERR_INTERNAL);
        }
    }
    return NULL;
}

Test(cel_limits, the_deepest_value_in_the_deepest_expression_fits_a_small_stack)
{
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, SMALLEST_STACK);
    cr_assert_eq(pthread_create(&thread, &attributes, nest_deeply, NULL), 0);
    pthread_join(thread, NULL);
    pthread_attr_destroy(&attributes);
}

Test(cel_limits, long_chains_of_logic_and_conditions_are_not_deep)
{
    expect_true(nest("false || ", "true", "", 5000));
    expect_true(nest("false ? 0 : ", "true", "", 5000));
    expect_true(nest("!!", "true", "", 5000));
}

Test(cel_limits, an_expression_has_a_largest_size)
{
    expect_true(nest(" ", "true", "", CEL_MAX_LENGTH - 4));
    expect_failure(nest(" ", "true", "", CEL_MAX_LENGTH - 3), "longer than 100000 bytes");
    expect_failure(nest("a || ", "a", "", 19999), "too many terms");
}

Test(cel_limits, no_operator_absorbs_a_limit)
{
    expect_failure("r := lists.range(200); " FOREVER " || true", "cost limit exceeded");
    expect_failure("lists.range(9223372036854775807) == [] || true", "memory limit exceeded");
    expect_failure(grown("'aaaaaaaaaa'", "v + v", 2, "!(v + '!').matches('^(a+)+$')"), "cost limit exceeded");
    expect_failure(grown("'aaaaaaaa'", "v + v", 14, "!v.matches('^(a|b)*$')"), "too complex");
}

Test(cel_limits, the_variables_of_a_program_share_one_budget)
{
    const char *step = "lists.range(600).all(a, lists.range(600).all(b, true))";
    expect_true(grown("1", step, 1, "v"));
    expect_failure(grown("1", step, 3, "v"), "limit exceeded");
}

Test(cel_limits, a_value_that_shares_its_parts_costs_its_whole_size)
{
    static const char *const USES[] = {"v == v", "'%s'.format([v])", "json.encode(v)", "v.flatten(99)", "v in [v]"};
    for (size_t i = 0; i < COUNT_OF(USES); i++)
        expect_failure(grown("1", "[v, v]", 60, USES[i]), "limit exceeded");
}

Test(cel_limits, a_run_that_multiplies_its_data_stays_within_its_memory)
{
    static const char *const STEPS[] = {
        "v + v",         "v.replace('', v)", "'%x'.format([v])", "v.split('').join(v)", "regex.replace(v, '', v)",
        "json.encode(v)"};
    for (size_t i = 0; i < COUNT_OF(STEPS); i++) {
        SCOPED(arena_free) Arena *scratch = arena_new(4096);
        CelValue value;
        cr_assert(failed(evaluate(scratch, grown("'a<'", STEPS[i], 60, "v"), &value)), "%s", STEPS[i]);
        cr_expect(strstr(error_message(), "limit exceeded") != NULL, "%s: %s", STEPS[i], error_message());
        cr_expect_leq(arena_size(scratch), CEL_MAX_MEMORY + CEL_MAX_MEMORY / 4, "%s", STEPS[i]);
    }
}

Test(cel_limits, work_inside_the_regular_expression_library_is_paid_for)
{
    const char *wide = "'a'.matches(r'(?i)[\\x{1}-\\x{10ffff}]')";
    expect_true(wide);
    expect_failure(str_format(arena, "lists.range(9).all(i, %s)", wide).ptr, "cost limit exceeded");
    const char *large_class = str_format(arena, "v.matches('^[%sa]*$')", nest("ᚠ", "", "", 900)).ptr;
    expect_true(grown("'a'", "v + v", 4, large_class));
    expect_failure(grown("'a'", "v + v", 18, large_class), "too complex");
    expect_failure(str_format(arena, "'a'.matches('%s')", nest("(", "a", ")", 33)).ptr, "nests too deeply");
    expect_failure(str_format(arena, "'a'.matches('%s')", nest("a", "", "", 4097)).ptr, "too large");
}
