/* The token store: the API under `auth/token/`. */
#pragma once

#include "api/routes/route.h"
#include "api/tasks/task_queue.h"

extern const Backend TOKEN_BACKEND;

/* Removes the rows of a namespace's tokens that are no longer valid. */
extern const TaskKind TOKEN_TIDY_TASK;

/* Starts that task in the request's namespace. */
RESULT token_tidy(Request *request, Response *response);

/* Schedules that task. It revokes the tokens that are no longer valid, and so their leases too. */
RESULT token_schedule_tidy(Txn *txn, const Namespace *ns);
