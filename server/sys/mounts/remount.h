/* `sys/remount`: moves a mount. The move completes within the request; the status route is for clients that poll. */
#pragma once

#include "api/tasks/task_queue.h"

/* Forgets the status of a mount's move. */
extern const TaskKind REMOUNT_STATUS_TASK;
