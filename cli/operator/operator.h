/* The subcommands of `coffer operator`. Each has a row in operator.c. */
#pragma once

#include "cli/core/invocation.h"

extern const Command OPERATOR_GENERATE_ROOT_COMMAND;
extern const Command OPERATOR_INIT_COMMAND;
extern const Command OPERATOR_KEYS_COMMAND;
extern const Command OPERATOR_KEY_STATUS_COMMAND;
extern const Command OPERATOR_ROTATE_COMMAND;
extern const Command OPERATOR_ROTATE_KEYS_COMMAND;
extern const Command OPERATOR_SEAL_COMMAND;
extern const Command OPERATOR_STEP_DOWN_COMMAND;
extern const Command OPERATOR_UNSEAL_COMMAND;

/* Rows for a command with which holders of shares take part in an attempt. */
/* clang-format off */
#define ATTEMPT_FLAGS                                                  \
    {"init", NULL, NULL, "Start an attempt."},                         \
    {"status", NULL, NULL, "Show the attempt."},                       \
    {"cancel", NULL, NULL, "End the attempt, and drop its shares."},   \
    {"nonce", "<nonce>", NULL, "The attempt that a share is for. It is needed unless the share is typed in."}
/* clang-format on */

/* Sends the share that the first argument stands for to `update`, for the attempt that the route `attempt` shows. */
RESULT operator_offer_share(Invocation *invocation, Str attempt, Str update, const Json **out);
