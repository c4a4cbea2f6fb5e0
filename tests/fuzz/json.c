/* JSON: a document, and a patch for it. */
#include "tests/fuzz/fuzz.h"

static void check_numbers(Arena *arena, const Json *value)
{
    int64_t integer = 0;
    double real = 0;
    double again = 0;
    if (json_to_int(value, &integer))
        CHECK(json_as_int(json_new_int(arena, integer)) == integer);
    if (json_to_double(value, &real) && json_kind(json_new_double(arena, real)) == JSON_NUMBER)
        CHECK(json_to_double(json_new_double(arena, real), &again) && again == real);
    JSON_EACH_ITEM (item, value)
        check_numbers(arena, item);
}

/* A limit may refuse a document, but never change it. */
static void check_limits(Arena *arena, Str text, const Json *unlimited)
{
    static const JsonLimits LIMITS = {.max_strings = 8, .max_memory = 256, .max_depth = 4};
    const Json *limited = NULL;
    if (is_accepted_discreetly(json_parse(arena, text, &LIMITS, &limited)))
        CHECK(json_same(limited, unlimited));
}

void fuzz_one(Arena *arena, Str input)
{
    const Str text = next_part(arena, &input);
    const Json *value = NULL;
    const Json *patch = NULL;
    if (!is_accepted_discreetly(json_parse(arena, text, NULL, &value)))
        return;
    check_json_round_trip(arena, value);
    check_numbers(arena, value);
    check_limits(arena, text, value);
    CHECK(json_same(json_clone(arena, value), value));

    if (!is_accepted_discreetly(json_parse(arena, input, NULL, &patch)))
        return;
    const Json *patched = json_merge_patch(arena, value, patch);
    check_json_round_trip(arena, patched);
    CHECK(json_same(json_merge_patch(arena, patched, patch), patched));
}
