/* A later pass: brings Coffer's store up to the source's snapshot, by the log of what OpenBao has changed. Doing one
 * twice does no harm, so the log is cleared only after a pass is stored. */
#pragma once

#include "takeover/scope.h"

/* Which namespace each lies in, by uuid, since a row's name has only its own. All zeroes before the first pass. */
typedef struct {
    bool is_loaded;
    StrMap parents;
} NamespaceTree;

/* Flushes at its end. With `verifies` it then reads back what it has changed. */
RESULT later_pass(Scope *root, NamespaceTree *tree, bool verifies);
