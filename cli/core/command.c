#include "cli/core/command.h"

#include "cli/core/client.h"

static int chosen_status = EXIT_SUCCESS;

Result command_exit_with(int status, Result result)
{
    chosen_status = status;
    return result;
}

int command_exit_status(void)
{
    return chosen_status;
}

bool command_is_client(const Command *command)
{
    return command->is_client || command->call != NULL;
}

const Flag *command_flags(Arena *arena, const Command *command)
{
    return flags_join(arena, command->flags, command_is_client(command) ? CLIENT_FLAGS : NULL);
}
