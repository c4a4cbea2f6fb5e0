#pragma once

#include "api/agenda.h"

/* Forgets the status of a mount's move. */
extern const TaskKind REMOUNT_STATUS_TASK;
