/* AppRole: machines log in with the id of a role and one of its secret ids. */
#pragma once

#include "api/agenda.h"
#include "api/route.h"

extern const Backend APPROLE_BACKEND;

extern const TaskKind SECRET_ID_EXPIRY_TASK;
extern const TaskKind SECRET_ID_SWEEP_TASK; /* removes the secret ids of a deleted role */
extern const TaskKind SECRET_ID_TIDY_TASK;
