/* `coffer operator unseal`, `seal` and `step-down`: the state of one node. */
#include "cli/core/safe_print.h"
#include "cli/io/input.h"
#include "cli/io/seal_status.h"
#include "cli/operator/operator.h"

static RESULT unseal(Invocation *invocation)
{
    Json *body = NULL;
    const Json *seal = NULL;
    GUARD(input_share(invocation, 0, &body));
    client_leave_namespace(invocation->client);
    GUARD(invocation_fetch(invocation, "PUT", STR("sys/unseal"), body, &seal));
    return status_print_node(invocation, seal);
}

static RESULT seal(Invocation *invocation)
{
    GUARD(invocation_call(invocation, "PUT", STR("sys/seal"), NULL, NULL));
    print_out("Success! Vault is sealed.\n");
    return OK;
}

static RESULT step_down(Invocation *invocation)
{
    GUARD(invocation_call(invocation, "PUT", STR("sys/step-down"), NULL, NULL));
    print_out("Success! Stepped down: %.*s\n", STR_ARG(client_address(invocation->client)));
    return OK;
}

static const Flag UNSEAL_FLAGS[] = {
    RESET_FLAG,
    {"migrate", NULL, NULL, "The share is for a migration to another seal.", .member = "migrate"},
    {"seal", "<name>", NULL, "The seal that the share belongs to, where there are several.", .member = "seal"},
    FORMAT_FLAG,
    {0},
};

const Command OPERATOR_UNSEAL_COMMAND = {
    .name = "unseal",
    .summary = "Give a sealed node one share",
    .details =
        "Run it once for each share, up to the threshold, and for each node. Without an argument it asks for the "
        "share, which then shows neither on the screen, nor in the shell's history, nor in the list of processes.",
    .example = "coffer operator unseal\n"
               "coffer operator unseal - < share",
    .usage = " [options] [<share> | @<file> | -]",
    .flags = UNSEAL_FLAGS,
    .max_arguments = 1,
    .call = unseal,
};

const Command OPERATOR_SEAL_COMMAND = {
    .name = "seal",
    .summary = "Have a node wipe its keys, and serve nothing until it is unsealed",
    .example = "coffer operator seal",
    .usage = " [options]",
    .call = seal,
};

const Command OPERATOR_STEP_DOWN_COMMAND = {
    .name = "step-down",
    .summary = "Have the active node hand over to a standby",
    .example = "coffer operator step-down",
    .usage = " [options]",
    .call = step_down,
};
