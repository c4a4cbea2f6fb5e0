/* `coffer operator diagnose` */
#pragma once

#include "cli/core/command.h"

extern const Command DIAGNOSE_COMMAND;
