/* `coffer operator diagnose` */
#pragma once

#include "server/cli/command.h"

extern const Command DIAGNOSE_COMMAND;
