/* `coffer version` */
#include "server/version.h"
#include "server/cli/command.h"

static RESULT print_version(UNUSED Arena *arena, UNUSED const Flags *flags)
{
    puts(VERSION_LINE);
    return OK;
}

const Command VERSION_COMMAND = {
    .name = "version",
    .summary = "Print the version",
    .example = "coffer version",
    .usage = "",
    .run = print_version,
};
