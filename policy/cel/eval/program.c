/* Programs. Expressions are shared between them, so what a name means is kept here and not in the tree. */
#include "base/strmap.h"
#include "policy/cel/eval/run.h"

/* The names bound so far, each with a pointer to its slot's number. */
typedef struct {
    Arena *scratch;
    StrMap slots;
    Slot count;
} Names;

static Result declare(Names *names, Str name)
{
    Slot *slot = ARENA_NEW(names->scratch, Slot);
    ENSURE_ALLOCATED(slot);
    *slot = names->count++;
    return strmap_put(names->scratch, &names->slots, name, slot);
}

/* Fills in the expression's bindings at `next`, and returns their end. */
static Slot *bind_references(CelProgram *program, const Names *names, const CelExpression *expression, Slot *next)
{
    STRLIST_EACH (name, expression->references) {
        const Slot *slot = strmap_get(&names->slots, *name);
        *next++ = slot != NULL ? *slot : NO_SLOT;
    }
    if (program->local_count < expression->local_count)
        program->local_count = expression->local_count;
    return next;
}

static Result bind_program(CelProgram *program)
{
    SCOPED(arena_free) Arena *scratch = arena_new(4096);
    ENSURE_ALLOCATED(scratch);
    Names names = {.scratch = scratch};
    const CelEnvironment *environment = program->main_expression->environment;
    for (size_t i = 0; i < environment->input_count; i++)
        GUARD(declare(&names, str_of(environment->inputs[i].name)));

    Slot *next = program->bindings;
    for (size_t i = 0; i < program->count; i++) {
        next = bind_references(program, &names, program->variables[i].expression, next);
        GUARD(declare(&names, program->variables[i].name));
    }
    program->main_bindings = next;
    bind_references(program, &names, program->main_expression, next);
    return OK;
}

Result cel_program_new(Arena *arena, const CelVariable *variables, size_t count, const CelExpression *main_expression,
                       const CelProgram **out)
{
    ENSURE(count <= CEL_MAX_VARIABLES, ERR_INVALID, "a program may have at most %d variables", CEL_MAX_VARIABLES);
    size_t reference_count = main_expression->references.count;
    for (size_t i = 0; i < count; i++)
        reference_count += variables[i].expression->references.count;

    CelProgram *program = ARENA_NEW(arena, CelProgram);
    ENSURE_ALLOCATED(program);
    *program = (CelProgram){
        .variables = ARENA_ARRAY(arena, CelVariable, count),
        .count = count,
        .main_expression = main_expression,
        .bindings = ARENA_ARRAY(arena, Slot, reference_count),
    };
    GUARD(arena_check(arena));
    for (size_t i = 0; i < count; i++)
        program->variables[i] = variables[i];
    *out = program;
    return bind_program(program);
}

const Json *cel_program_source(Arena *arena, const CelProgram *program)
{
    Json *variables = json_new_array(arena);
    for (size_t i = 0; i < program->count; i++) {
        Json *variable = json_new_object(arena);
        json_set_str(variable, "name", program->variables[i].name);
        json_set_str(variable, "expression", program->variables[i].expression->text);
        json_push(variables, variable);
    }
    Json *source = json_new_object(arena);
    if (program->count > 0)
        json_set(source, "variables", variables);
    json_set_str(source, "expression", program->main_expression->text);
    return source;
}

/* OpenBao passes every result through a plain Go value. A stored program may well rely on that, as in `v != null`. */
static CelValue plain(CelValue value)
{
    while (value.kind == CEL_OPTIONAL)
        value = value.optional != NULL ? *value.optional : (CelValue){0};
    return value.kind == CEL_TYPE ? cel_string(value.text) : value;
}

static Result evaluate(Run *run, const CelExpression *expression, CelValue *out)
{
    *out = plain(cel_eval(run, expression->root));
    run->bindings += expression->references.count;
    if (run->steps_left >= 0 && out->kind != CEL_ERROR)
        return OK;
    GUARD(arena_check(run->arena));
    if (run->steps_left < 0)
        return FAIL(ERR_INVALID, "%s", run->stopped_by != NULL ? run->stopped_by : "cost limit exceeded");
    return FAIL(ERR_INVALID, "%.*s", STR_ARG(out->text));
}

Result cel_run(Arena *arena, const CelProgram *program, const CelValue *inputs, CelValue *out,
               const CelVariable **failed_in)
{
    const CelVariable *unwanted;
    if (failed_in == NULL)
        failed_in = &unwanted;
    *failed_in = NULL;

    const size_t input_count = program->main_expression->environment->input_count;
    CelValue *slots = ARENA_ARRAY(arena, CelValue, input_count + program->count + program->local_count);
    ENSURE_ALLOCATED(slots);
    for (size_t i = 0; i < input_count; i++)
        slots[i] = inputs[i];
    Run run = {
        .arena = arena,
        .steps_left = CEL_MAX_COST,
        .memory_ceiling = arena_size(arena) + CEL_MAX_MEMORY,
        .slots = slots,
        .bindings = program->bindings,
        .locals = slots + input_count + program->count,
    };

    for (size_t i = 0; i < program->count; i++) {
        *failed_in = &program->variables[i];
        GUARD(evaluate(&run, program->variables[i].expression, &slots[input_count + i]));
    }
    *failed_in = NULL;
    GUARD(evaluate(&run, program->main_expression, out));
    return arena_check(arena); /* a string that a failed arena left empty may have decided the result */
}
