#include "cli/core/token_file.h"

#include <stdlib.h>

#include "base/os/file.h"
#include "server/config/config.h"

Str token_file_path(Arena *arena)
{
    const Str chosen = config_variable("TOKEN_PATH");
    const Str home = str_of(getenv("HOME"));
    return chosen.len > 0 || home.len == 0 ? chosen : str_concat(arena, home, STR("/.vault-token"));
}

Result token_file_read(Arena *arena, Str path, Str *out)
{
    const Result read = file_read_value(arena, path, out);
    if (read.kind != ERR_NOT_FOUND)
        return read;
    *out = STR_EMPTY;
    return OK;
}

Result token_file_write(Arena *arena, Str token)
{
    const Str path = token_file_path(arena);
    ENSURE(path.len > 0, ERR_INVALID, "HOME is not set");
    return file_write(arena, path, token, 0600);
}
