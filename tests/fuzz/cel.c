/* CEL as a login runs it: the expressions of the variables `a`, `b` and so on, then the main one. */
#include "auth/jwt/cel_program.h"
#include "tests/fuzz/fuzz.h"

#define MAX_EXPRESSIONS 4

static const Json *claims;

void fuzz_prepare(Arena *arena)
{
    claims = json_of(arena, "{'secret':'" MARKER "','sub':'project_path:a/b','id':'42','n':7,'x':-1.5,"
                            "'yes':true,'none':null,'list':['" MARKER "','\\u00e9\\u0000',3,[1]],"
                            "'map':{'" MARKER "':1,'k':{'k':'v'}}}");
}

/* What `string` promises to the rest of the server. */
static void check_value(CelValue value, unsigned depth)
{
    CHECK(value.kind != CEL_ERROR && value.kind != CEL_DYN);
    CHECK(value.kind != CEL_STRING || str_is_utf8(value.text));
    /* Parts may be shared, so a whole walk could take exponential time. */
    for (size_t i = 0; depth < 3 && value.kind == CEL_LIST && i < value.list.count && i < 8; i++)
        check_value(value.list.items[i], depth + 1);
    for (size_t i = 0; depth < 3 && value.kind == CEL_MAP && i < value.map.count && i < 8; i++) {
        check_value(value.map.entries[i].key, depth + 1);
        check_value(value.map.entries[i].value, depth + 1);
    }
}

static bool compile(Arena *arena, Str input, const CelProgram **out)
{
    CelVariable parts[MAX_EXPRESSIONS];
    size_t count = 0;
    do {
        parts[count].name = str_slice(STR("abcd"), count, count + 1);
        if (!is_accepted(cel_compile(arena, &LOGIN_ENVIRONMENT, next_part(arena, &input), &parts[count].expression)))
            return false;
    } while (++count < MAX_EXPRESSIONS && input.len > 0);
    CHECK_OK(cel_program_new(arena, parts, count - 1, parts[count - 1].expression, out));
    return true;
}

void fuzz_one(Arena *arena, Str input)
{
    /* A message may quote the expression. Only the claims are secret. */
    const CelProgram *program = NULL;
    if (has_marker(input) || !compile(arena, input, &program))
        return;
    (void)is_accepted(cel_check(arena, program));

    const Request request = {.arena = arena, .now = clock_now(), .operation = OP_UPDATE};
    const size_t size_before = arena_size(arena);
    CelValue result;
    const bool has_run = is_accepted_discreetly(login_program_run(&request, program, claims, &result));
    CHECK(arena_size(arena) - size_before < 4 * CEL_MAX_MEMORY);
    if (!has_run)
        return;
    check_value(result, 0);
    Login login;
    if (login_program_grants(result) && is_accepted_discreetly(login_program_convert(arena, result, &login)))
        CHECK(json_to_text(arena, json_new_strings(arena, login.policies)).len > 0);
}
