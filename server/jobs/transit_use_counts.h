/* Brings a node's counts of the uses of transit keys into storage. A standby sends its own to the active node. */
#pragma once

#include "server/jobs/job_context.h"

#define RPC_TRANSIT_USE_COUNTS "key-uses"

/* For the task runner's thread. It blocks, and logs what goes wrong. */
void transit_use_counts_flush(const JobContext *job);

/* The active node's answer to a standby's counts. */
RESULT transit_use_counts_answer(void *context, Arena *arena, RpcMessage message, RpcMessage *out);
