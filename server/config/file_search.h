/* Finds the files that `-config` names. */
#pragma once

#include "base/strlist.h"

/* Each path itself or, for a folder, the `.hcl` and `.json` files directly in it, in the order of their names. Under
 * BAO_ENABLE_FILE_PERMISSIONS_CHECK, fails for any that another user owns or may write to. A file that
 * is reached again, by any name, is left out with a warning. */
RESULT config_find_files(Arena *arena, StrList paths, StrList *out, StrList *warnings);
