/* sys/workflows: stored profiles, which run for their caller in one transaction. */
#include "api/records/areas.h"
#include "base/json/numbers.h"
#include "server/pipeline/subrequests.h"
#include "server/sys/routes.h"
#include "server/workflows/profile_runner.h"
#include "server/workflows/workflow_parser.h"

static const Field SETTINGS[] = {
    {"workflow", FIELD_STRING, "The `flow` blocks, with `input` and `output`, in HCL or JSON.", FIELD_REQUIRED},
    {"description", FIELD_STRING, "What the workflow is for."},
    {"allow_unauthenticated", FIELD_BOOL, "Lets anybody run it, where the server's configuration allows that."},
    {"cas_required", FIELD_BOOL, "Whether this write and the next must give `cas`."},
    {0},
};

static View workflows_of(const Request *request)
{
    View view = view_of_area(request->txn, request->ns, AREA_SYSTEM);
    view.prefix = STR(WORKFLOWS_FOLDER);
    return view;
}

static RESULT find_stored(const Request *request, const Json **out)
{
    return VIEW_GET(workflows_of(request), &JSON_RECORD, field_str(request, "path"), out);
}

static Json *describe(Arena *arena, Str path, const Json *stored)
{
    Json *data = json_new_object(arena);
    fields_show(arena, SETTINGS, stored, data);
    json_set_str(data, "path", path);
    json_set_int(data, "version", json_get_count(stored, "version"));
    return data;
}

static RESULT read_workflow(Request *request, Response *response)
{
    const Json *stored = NULL;
    GUARD(find_stored(request, &stored));
    if (stored != NULL)
        response->data = describe(request->arena, field_str(request, "path"), stored);
    return OK;
}

static RESULT check_cas(const Request *request, const Json *stored)
{
    if (!field_has(request, "cas")) {
        ENSURE(!field_bool(request, "cas_required", false) && !json_get_bool(stored, "cas_required"), ERR_INVALID,
               "check-and-set parameter required for this call");
        return OK;
    }
    const int64_t cas = field_int(request, "cas", 0);
    ENSURE(stored != NULL || cas == -1, ERR_INVALID,
           "check-and-set parameter set greater than 1 on non-existent entry");
    ENSURE(stored == NULL || cas != -1, ERR_INVALID, "check-and-set parameter set to -1 on existing entry");
    ENSURE(stored == NULL || cas == json_get_count(stored, "version"), ERR_INVALID,
           "check-and-set parameter did not match the current version");
    return OK;
}

static RESULT write_workflow(Request *request, Response *response)
{
    Workflow workflow;
    const Json *stored = NULL;
    GUARD(workflow_parse(request->arena, field_str(request, "workflow"), &workflow));
    GUARD(find_stored(request, &stored));
    GUARD(check_cas(request, stored));
    Json *document = json_new_object(request->arena);
    fields_store(request, SETTINGS, document);
    json_set_int(document, "version", json_get_count(stored, "version") + 1);
    response->data = describe(request->arena, field_str(request, "path"), document);
    return view_put(workflows_of(request), &JSON_RECORD, field_str(request, "path"), document);
}

static RESULT delete_workflow(Request *request, UNUSED Response *response)
{
    return view_delete(workflows_of(request), &JSON_RECORD, field_str(request, "path"));
}

static RESULT list_workflows(Request *request, Response *response)
{
    const View view = workflows_of(request);
    const Str prefix = field_str(request, "path");
    const Str folder = prefix.len > 0 ? str_concat(request->arena, prefix, STR("/")) : prefix;
    StrList names;
    GUARD(request_page_of_folder(request, view, folder, &names));
    Json *details = json_new_object(request->arena);
    STRLIST_EACH (name, names) {
        if (str_ends(*name, STR("/")))
            continue;
        const Str path = str_concat(request->arena, folder, *name);
        const Json *stored = NULL;
        GUARD(VIEW_GET(view, &JSON_RECORD, path, &stored));
        json_append(details, *name, describe(request->arena, path, stored));
    }
    response_list(request, response, names, details);
    return OK;
}

static RESULT send_step(const ProfileRun *run, const ProfileStep *step, Response *out)
{
    const Subrequest request = {step->operation, step->path, step->data, .token = step->token,
                                .steers_later_requests = true};
    SubrequestReply reply;
    GUARD(subrequest_send(run->context, &request, &reply));
    *out = reply.response;
    return OK;
}

static RESULT run_stored(Request *request, const Json *stored, ProfileRun *run, Json **out)
{
    Workflow workflow;
    /* The workflow's author can read the token, so it is left out if it belongs to a namespace above. */
    const bool is_own = request->caller != NULL && namespace_is(request->caller->ns, request->ns);
    const Str token = is_own ? request->caller->client_token : STR_EMPTY;
    *run = (ProfileRun){request->txn, token, send_step, request};
    GUARD(workflow_parse(request->arena, json_get_str(stored, "workflow"), &workflow));
    GUARD(error_context(
        profile_input_check(request->arena, &workflow.input, request->data, &run->scope.input, &run->scope.declared),
        "input"));
    GUARD(profile_run(&workflow.profile, run));
    if (workflow.output == NULL)
        return OK;
    const Json *data = NULL;
    GUARD(error_context(profile_evaluate_as(&run->scope, workflow.output, "map", &data), "output"));
    *out = json_copy_object(request->arena, data);
    return OK;
}

static RESULT require_stored(const Request *request, const Json **out)
{
    GUARD(find_stored(request, out));
    ENSURE_WRAPPED(*out != NULL, ERR_NOT_FOUND, "workflow does not exist");
    return OK;
}

static RESULT execute(Request *request, Response *response)
{
    const Json *stored = NULL;
    ProfileRun run;
    GUARD(require_stored(request, &stored));
    response->status = 200;
    return error_wrapped(run_stored(request, stored, &run, &response->data));
}

static RESULT execute_unauthenticated(Request *request, Response *response)
{
    const Json *stored = NULL;
    GUARD(find_stored(request, &stored));
    ENSURE(request->origin->services->config->allow_unauthenticated_workflows &&
               json_get_bool(stored, "allow_unauthenticated"),
           ERR_DENIED, "permission denied");
    return execute(request, response);
}

/* The responses of a failed run describe changes that were rolled back, so they are left out. */
static RESULT trace(Request *request, Response *response)
{
    const Json *stored = NULL;
    ProfileRun run;
    Json *output = NULL;
    GUARD(require_stored(request, &stored));
    ENSURE(request->dispatch != NULL, ERR_INVALID, "only a client can ask for a trace");
    const bool has_failed = failed(run_stored(request, stored, &run, &output));
    Json *data = response_data(request, response);
    json_set(data, "error",
             has_failed ? json_new_str(request->arena, str_copy(request->arena, str_of(error_message()))) : NULL);
    Json *history = json_set_object(data, "history");
    json_set(history, "requests", run.scope.requests);
    json_set(history, "responses", has_failed ? NULL : run.scope.responses);
    if (output != NULL)
        json_set(json_set_object(data, "response"), "data", output);
    GUARD(txn_status(request->txn));
    return has_failed ? subrequest_undo(request->dispatch) : OK;
}

#define PATH_FIELD                                                                                                 \
    {                                                                                                              \
        "path", FIELD_STRING, "The workflow's name, which may hold slashes.", FIELD_LOWERCASE | FIELD_TRIM_SLASHES \
    }
#define RUNS (ROUTE_MAKES_REQUESTS | ROUTE_ANY_FIELDS)

static const Field PATH_FIELDS[] = {PATH_FIELD, {0}};
static const Field MANAGE_FIELDS[] = {
    PATH_FIELD,
    {"cas", FIELD_INT, "The write happens only if this is the current version; -1 means that there is none."},
    {0},
};

const Route WORKFLOW_ROUTES[] = {
    {"workflows/manage", "Lists the workflows.", 0, PAGE_FIELDS, .list = list_workflows, .scan = list_workflows},
    {"workflows/manage/{path...}", "A workflow.", 0, MANAGE_FIELDS, SETTINGS, .read = read_workflow,
     .write = write_workflow, .remove = delete_workflow},
    {"workflows/manage/{path...}", "Lists the workflows below a prefix.", 0, PATH_FIELDS, PAGE_FIELDS,
     .list = list_workflows, .scan = list_workflows},
    {"workflows/execute/{path...}", "Runs a workflow. The body is its input.", RUNS, PATH_FIELDS, .write = execute},
    {"workflows/trace/{path...}", "Runs a workflow, and shows its requests and responses, secrets included.", RUNS,
     PATH_FIELDS, .write = trace},
    {"workflows/unauthed-execute/{path...}", "Runs a workflow that is open to anybody.", RUNS | ROUTE_NO_TOKEN,
     PATH_FIELDS, .write = execute_unauthenticated},
    {0},
};
