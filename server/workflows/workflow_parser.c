#include "server/workflows/workflow_parser.h"

static RESULT read_output(Section *top, const Json **out)
{
    Sections blocks;
    GUARD(section_blocks(top, "output", 0, &blocks));
    SECTION_ENSURE(blocks.count <= 1, top, "output", "a workflow has one \"output\" block at most");
    if (blocks.count == 0)
        return OK;
    *out = json_get(hcl_to_json(top->arena, blocks.items->body), "data");
    (void)section_take(blocks.items, "data");
    (void)section_take(blocks.items, "headers"); /* OpenBao sends none of them either */
    return section_finish(blocks.items, section_any_key);
}

Result workflow_parse(Arena *arena, Str text, Workflow *out)
{
    *out = (Workflow){0};
    ENSURE(text.len <= WORKFLOW_MAX_BYTES, ERR_INVALID, "a workflow cannot be longer than %d bytes",
           WORKFLOW_MAX_BYTES);
    StrList warnings = {0};
    Section top;
    GUARD(section_parse(arena, STR("workflow"), text, &warnings, &top));
    GUARD(profile_read(&top, "flow", &out->profile));
    ENSURE(out->profile.group_count > 0, ERR_INVALID, "workflow must have at least one \"flow\" block");

    Sections inputs;
    GUARD(section_blocks(&top, "input", 0, &inputs));
    for (size_t i = 0; i < inputs.count; i++)
        GUARD(profile_input_read(&inputs.items[i], &out->input));
    GUARD(read_output(&top, &out->output));
    return section_finish(&top, section_any_key);
}
