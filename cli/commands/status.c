/* `coffer status` */
#include "cli/io/seal_status.h"

static RESULT print_status(Invocation *invocation, bool *is_sealed)
{
    const Json *seal = NULL;
    client_leave_namespace(invocation->client);
    GUARD(invocation_fetch(invocation, "GET", STR("sys/seal-status"),
                           flags_to_json(invocation->arena, invocation->flags), &seal));
    *is_sealed = json_get_bool(seal, "sealed");
    return status_print_node(invocation, seal);
}

static RESULT show_status(Invocation *invocation)
{
    bool is_sealed = false;
    const Result printed = print_status(invocation, &is_sealed);
    return command_exit_with(failed(printed) ? EXIT_FAILURE : is_sealed ? EXIT_NOT_READY : EXIT_SUCCESS, printed);
}

static const Flag FLAGS[] = {
    {"seal", "<name>", NULL, "The seal to describe, where there are several.", .member = "seal"},
    FORMAT_FLAG,
    FIELD_FLAG,
    {0},
};

const Command STATUS_COMMAND = {
    .name = "status",
    .summary = "Show whether a server is sealed, and its part in the cluster",
    .details = "It needs no token. The exit status is 0 if the server is unsealed, 2 if it is sealed, and 1 if it does "
               "not answer.",
    .example = "coffer status -address=https://coffer.example.com:8200",
    .usage = " [options]",
    .flags = FLAGS,
    .call = show_status,
};
