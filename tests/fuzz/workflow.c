/* A workflow, and the input to run it with. `initialize` blocks run on the same code. */
#include "server/workflows/workflow_parser.h"

#include "server/workflows/profile_runner.h"
#include "tests/fuzz/fixture.h"

static const Json *answer;

void fuzz_prepare(Arena *arena)
{
    fixture_start(arena);
    answer = json_of(arena, "{'secret':'" MARKER "','n':7,'x':1.5,'yes':true,'list':['" MARKER "']}");
}

static RESULT answer_step(const ProfileRun *run, const ProfileStep *step, Response *out)
{
    ENSURE(step->operation != OP_DELETE, ERR_DENIED, "permission denied");
    *out = (Response){.data = json_copy_object(txn_arena(run->txn), answer)};
    json_set(out->data, "sent", step->data);
    return OK;
}

void fuzz_one(Arena *arena, Str input)
{
    /* A message may quote the workflow. Only the answers are secret. */
    Workflow workflow;
    const Json *sent = NULL;
    if (has_marker(input) || !is_accepted(workflow_parse(arena, next_part(arena, &input), &workflow)))
        return;
    if (failed(json_parse(arena, input, NULL, &sent)) || sent->kind != JSON_OBJECT)
        sent = json_new_object(arena);

    ProfileRun run = {.txn = fixture_begin(arena), .send = answer_step};
    const Json *output = NULL;
    if (is_accepted(profile_input_check(arena, &workflow.input, sent, &run.scope.input, &run.scope.declared)) &&
        is_accepted_discreetly(profile_run(&workflow.profile, &run)) && workflow.output != NULL &&
        is_accepted_discreetly(profile_evaluate_as(&run.scope, workflow.output, "map", &output))) {
        CHECK(json_kind(output) == JSON_OBJECT);
        CHECK_OK(json_parse(arena, json_to_text(arena, output), NULL, &output));
    }
}
