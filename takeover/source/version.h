/* Which server wrote a store. Each version that has run on it has left a row, named like itself. */
#pragma once

#include "takeover/source/source.h"

typedef struct {
    Str text; /* "2.7.2" */
    int64_t major;
    int64_t minor;
    bool is_vault; /* OpenBao's versions start at 2 */
} BaoVersion;

/*
 * The newest version that has run on the store, whose format the rows may have. It needs no key. Fails with
 * ERR_INVALID, naming the version, unless it is OpenBao 2.3 to 2.7 or Vault 1.14.
 */
RESULT source_check_version(Source *source, Arena *arena, BaoVersion *out);
