/* Folders that the server keeps data in. */
#pragma once

#include "base/str.h"

/* Creates the folder and those above it, where they are missing, for the owner alone. */
RESULT folder_create(Str path);

/* Creates the folder, opens it and locks it. Fails if someone else has it. The lock lasts until the caller closes
 * `descriptor`, which is set, to -1 or otherwise, even on failure. */
RESULT folder_claim(Str path, int *descriptor);
