/* The program's entry point. */
#include <stdlib.h>

#include "cli/run_command.h"
#include "storage/postgres/client/conninfo.h"

int main(int count, char **arguments)
{
    SCOPED(arena_free) Arena *arena = arena_new(16384);
    if (arena == NULL)
        return EXIT_FAILURE;
    conninfo_hide_service_variable();
    StrList words = {0};
    for (int i = 1; i < count; i++)
        strlist_add(arena, &words, str_of(arguments[i]));
    return command_run(arena, words);
}
