/* The `database` secrets engine, for PostgreSQL. */
#pragma once

#include "api/routes/route.h"
#include "api/tasks/task_queue.h"

extern const Backend DATABASE_BACKEND;

/* Has a static role's password rotated. */
extern const TaskKind DATABASE_ROTATION_TASK;
