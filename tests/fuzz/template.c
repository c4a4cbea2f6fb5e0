/* The Go templates that name database users and filter lists. */
#include "base/template/template.h"

#include "tests/fuzz/fuzz.h"

static const Json *data;

void fuzz_prepare(Arena *arena)
{
    data = json_of(arena, "{'key':'" MARKER "','path':'a/\\u00e9/','n':7,'x':1.5,'yes':true,'none':null,"
                          "'list':['" MARKER "',1],'map':{'k':'" MARKER "'}}");
}

void fuzz_one(Arena *arena, Str input)
{
    /* A message may quote the template. Only the data is secret. */
    const Template *template = NULL;
    Str filled;
    if (has_marker(input) || !is_accepted(template_parse(arena, input, &template)) || template == NULL ||
        !is_accepted_discreetly(template_fill(arena, template, data, &filled)))
        return;
    CHECK(exact_copy(arena, filled).len <= TEMPLATE_MAX_LENGTH);
    CHECK(str_find(input, STR("{{")) != STR_NOT_FOUND || str_eq(filled, input));
}
