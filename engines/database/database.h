/* The `database` secrets engine, for PostgreSQL. */
#pragma once

#include "api/agenda.h"
#include "api/route.h"

extern const Backend DATABASE_BACKEND;

/* Has a static role's password rotated. */
extern const TaskKind DATABASE_ROTATION_TASK;
