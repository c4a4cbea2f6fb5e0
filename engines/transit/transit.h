/* The transit engine: encryption, signatures and HMACs under named keys that have versions. */
#pragma once

#include "api/routes/route.h"
#include "api/tasks/task_queue.h"

extern const Backend TRANSIT_BACKEND;

/* Rotates a key whose `auto_rotate_period` has passed. */
extern const TaskKind TRANSIT_ROTATION_TASK;
