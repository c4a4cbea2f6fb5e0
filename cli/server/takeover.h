/* `coffer operator takeover`, and the same work at a server's start. */
#pragma once

#include "cli/core/command.h"
#include "server/config/config.h"

extern const Command OPERATOR_TAKEOVER_COMMAND;

/* Does nothing unless COFFER_TAKEOVER is true and the database holds an OpenBao that has not been taken over. Of
 * several servers one does the work, and the others wait for it. */
RESULT takeover_at_start(Arena *arena, const Config *config);
