/* The thread that takes each transfer to its end, on the active node. It keeps nothing from one step to the next. */
#pragma once

#include "server/audit/audit.h"
#include "server/cells/peers.h"
#include "server/jobs/job_context.h"

typedef struct TransferRunner TransferRunner;

/* The arguments must outlive the runner. */
RESULT transfer_runner_start(const JobContext *job, Peers *peers, Audit *audit, TransferRunner **out);

/* Waits for the step under way, and frees. */
void transfer_runner_stop(TransferRunner *runner);
