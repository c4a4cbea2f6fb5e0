/* `coffer version` */
#include <errno.h>

#include "api/version.h"
#include "cli/core/command.h"

/* Tools that run `bao` or `vault` choose features by the first version in the line, or by its second word. */
#define DROP_IN_VERSION_LINE "OpenBao v" OPENBAO_VERSION " API (Coffer v" COFFER_VERSION ")"

static RESULT print_version(UNUSED Arena *arena, UNUSED const Flags *flags)
{
    const Str name = str_of(program_invocation_short_name);
    puts(str_is(name, "bao") || str_is(name, "vault") ? DROP_IN_VERSION_LINE : VERSION_LINE);
    return OK;
}

const Command VERSION_COMMAND = {
    .name = "version",
    .summary = "Print the version",
    .example = "coffer version",
    .usage = "",
    .run = print_version,
};
