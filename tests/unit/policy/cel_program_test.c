#include "tests/unit/policy/cel_fixture.h"

TestSuite(cel_program, .init = set_up, .fini = tear_down);

static const CelProgram *compiled(Arena *owner, const char *text)
{
    const CelProgram *program = NULL;
    cr_assert(!failed(compile_program(owner, str_of(text), &program)), "%s: %s", text, error_message());
    return program;
}

static int64_t result_of(const CelProgram *program)
{
    SCOPED(arena_free) Arena *scratch = arena_new(1024);
    CelValue value;
    return failed(run_program(scratch, program, &value)) ? -1 : value.integer;
}

Test(cel_program, variables_are_evaluated_in_declared_order)
{
    expect_true("z := 1; a := z + 1; z := a * 10; m := z + a; m == 22");
    expect_failure("a := b; b := 1; true", "no such attribute(s): b");
    expect_failure("a := a; true", "no such attribute(s): a");
}

Test(cel_program, a_variable_may_have_any_name)
{
    expect_true(
        "claims := claims.n; int := 1; a.b := 2; a := {'b': 3, 'c': 4}; [claims, int, a.b, a.c] == [12, 1, 2, 4]");
    expect_true("a.b := 2; [{'b': 5}].all(a, a.b == 5 && .a.b == 2)");
}

Test(cel_program, a_variable_holds_no_optional_and_no_type_as_in_openbao)
{
    expect_true("absent := claims.?nope; present := optional.of(claims.?n); absent == null && present == 12");
    expect_true("name := type(1); inside := [claims.?nope, int]; name == 'int' && inside == [optional.none(), int]");
}

Test(cel_program, an_error_in_an_unused_variable_fails_the_run_and_names_it)
{
    const CelValue claims = {0};
    const CelVariable *failed_in = NULL;
    CelValue value;
    cr_assert(failed(cel_run(arena, compiled(arena, "a := 1; b := 1 / 0; true"), &claims, &value, &failed_in)));
    cr_expect(failed_in != NULL && str_is(failed_in->name, "b"));
    cr_assert(failed(cel_run(arena, compiled(arena, "a := 1; a / 0"), &claims, &value, &failed_in)));
    cr_expect_null(failed_in);
}

Test(cel_program, only_the_main_expression_is_checked_and_variables_are_dynamic)
{
    cr_expect(!failed(cel_check(arena, compiled(arena, "a := nope(1 + 'a'); b := 1; b + 'a' == a.b ? 'a' : 1"))));
    cr_assert(failed(cel_check(arena, compiled(arena, "a := 1;a +\n b"))));
    cr_expect_str_eq(error_message(), "ERROR: <input>:2:2: undeclared reference to 'b' (in container '')");
    cr_assert(failed(cel_check(arena, compiled(arena, "true ? 1 : 2 ? 3 : 4"))));
    cr_expect_str_eq(error_message(), "ERROR: <input>:1:12: expected type 'bool' but found 'int'");
}

Test(cel_program, programs_share_expressions_until_the_last_owner_goes)
{
    Arena *first = arena_new(256);
    Arena *second = arena_new(256);
    cr_expect_eq(result_of(compiled(first, "id := 1; twice := id * 2; twice + 100")), 102);
    cr_expect_eq(cel_shared_count(), 3);
    const CelProgram *kept = compiled(second, "other := 0; id := 2; twice := id * 2; twice + 100");
    cr_expect_eq(cel_shared_count(), 5);
    arena_free(first);
    cr_expect_eq(cel_shared_count(), 4);
    cr_expect_eq(result_of(kept), 104);
    arena_free(second);
    cr_expect_eq(cel_shared_count(), 0);
}

Test(cel_program, later_owners_go_free_only_up_to_a_bound)
{
    SCOPED(arena_free) Arena *first = arena_new(256);
    SCOPED(arena_free) Arena *second = arena_new(256);
    const CelExpression *expression;
    for (int i = 0; i < 400; i++) {
        const Str text = str_format(arena, "'%040000d'", i);
        cr_assert(!failed(cel_compile_shared(first, &ENVIRONMENT, text, &expression)));
        cr_assert(!failed(cel_compile_shared(second, &ENVIRONMENT, text, &expression)));
        cr_assert(i > 0 || arena_size(second) < text.len);
    }
    cr_expect_lt(12 << 20, arena_size(first));
    cr_expect(arena_size(first) - arena_size(second) <= 8 << 20);
}

Test(cel_program, environments_do_not_share_and_mistakes_are_not_kept)
{
    static const CelEnvironment EMPTY = {0};
    const CelExpression *one;
    const CelExpression *other;
    cr_assert(!failed(cel_compile_shared(arena, &ENVIRONMENT, STR("test.Person{}"), &one)));
    cr_assert(!failed(cel_compile_shared(arena, &EMPTY, STR("test.Person{}"), &other)));
    cr_expect_neq(one, other);
    cr_assert(failed(cel_compile_shared(arena, &EMPTY, STR("1 +"), &other)));
    cr_expect_eq(cel_shared_count(), 2);
}

/* Holds enough expressions at a time to make the table grow. */
static void *compile_and_run(void *wrong_results)
{
    for (int round = 0; round < 3; round++) {
        SCOPED(arena_free) Arena *owner = arena_new(256);
        for (int id = 0; id < 300; id++) {
            const Str text =
                str_format(owner, "id := %d; 'a'.matches('a') ? id + timestamp(0).getHours('Asia/Tokyo') : 0", id);
            const CelProgram *program;
            *(int *)wrong_results += failed(compile_program(owner, text, &program)) || result_of(program) != id + 9;
        }
    }
    return NULL;
}

Test(cel_program, threads_compile_run_and_release_the_same_expressions)
{
    pthread_t threads[4];
    int wrong_results[COUNT_OF(threads)] = {0};
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        cr_assert_eq(pthread_create(&threads[i], NULL, compile_and_run, &wrong_results[i]), 0);
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        pthread_join(threads[i], NULL);
        cr_expect_eq(wrong_results[i], 0);
    }
    cr_expect_eq(cel_shared_count(), 0);
}
