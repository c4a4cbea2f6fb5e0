/* Where a login's token is kept for later commands, `bao`'s too: BAO_TOKEN_PATH, or else ~/.vault-token. */
#pragma once

#include "base/str.h"

/* Empty if there is no such place. */
Str token_file_path(Arena *arena);

/* A file that does not exist gives the empty string. */
RESULT token_file_read(Arena *arena, Str path, Str *out);

/* Only its owner can read the file. */
RESULT token_file_write(Arena *arena, Str token);
