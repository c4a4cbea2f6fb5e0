/* The `database` secrets engine, for PostgreSQL. */
#pragma once

#include "api/routes/route.h"
#include "api/tasks/task_queue.h"

extern const Backend DATABASE_BACKEND;

/* The task that rotates a static role's password. */
extern const TaskKind DATABASE_ROTATION_TASK;
