/* AppRole: machines log in with the id of a role and one of its secret ids. */
#pragma once

#include "api/routes/route.h"
#include "api/tasks/task_queue.h"

extern const Backend APPROLE_BACKEND;

extern const TaskKind SECRET_ID_EXPIRY_TASK;
extern const TaskKind SECRET_ID_SWEEP_TASK; /* removes the secret ids of a deleted role */
extern const TaskKind SECRET_ID_TIDY_TASK;
