#include "cli/operator/operator.h"

#include "cli/core/safe_print.h"
#include "cli/diagnose/diagnose.h"
#include "cli/io/input.h"
#include "cli/server/takeover.h"

static const Command *const SUBCOMMANDS[] = {
    &DIAGNOSE_COMMAND,
    &OPERATOR_GENERATE_ROOT_COMMAND,
    &OPERATOR_INIT_COMMAND,
    &OPERATOR_KEY_STATUS_COMMAND,
    &OPERATOR_KEYS_COMMAND,
    &OPERATOR_ROTATE_COMMAND,
    &OPERATOR_ROTATE_KEYS_COMMAND,
    &OPERATOR_SEAL_COMMAND,
    &OPERATOR_STEP_DOWN_COMMAND,
    &OPERATOR_TAKEOVER_COMMAND,
    &OPERATOR_UNSEAL_COMMAND,
    NULL,
};

const Command OPERATOR_COMMAND = {
    .name = "operator",
    .summary = "Initialise, unseal and look after a cluster and its keys",
    .subcommands = SUBCOMMANDS,
};

/* A share goes only to an attempt whose nonce its holder has named, or has been shown. */
static RESULT prepare_share(Invocation *invocation, const Json *attempt, Json **body)
{
    ENSURE(json_get_bool(attempt, "started"), ERR_INVALID, "no attempt is in progress: -init starts one");
    Str nonce = flags_get(invocation->flags, "nonce");
    if (nonce.len == 0) {
        ENSURE(invocation->arguments.count == 0, ERR_INVALID, "a share that is not typed in needs -nonce");
        nonce = json_get_str(attempt, "nonce");
        print_err("Operation nonce: %.*s\n", STR_ARG(nonce));
    }
    GUARD(input_share(invocation, 0, body));
    json_set_str(*body, "nonce", nonce);
    return OK;
}

Result operator_offer_share(Invocation *invocation, Str attempt, Str update, const Json **out)
{
    Json *body = NULL;
    GUARD(invocation_fetch(invocation, "GET", attempt, NULL, out));
    const Result prepared = prepare_share(invocation, *out, &body);
    if (failed(prepared))
        return command_exit_with(EXIT_FAILURE, prepared);
    return invocation_fetch(invocation, "PUT", update, body, out);
}
