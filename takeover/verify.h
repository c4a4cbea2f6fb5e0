/* Reads what has been converted back from Coffer's storage, and compares it with OpenBao's rows. A difference fails the
 * takeover, and names the row. Flush first. */
#pragma once

#include "takeover/scope.h"

/* A namespace with all below it. */
RESULT verify_tree(Scope *ns);

/* A namespace's own record and its mounts. */
RESULT verify_structure(Scope *ns);

/* One row of a namespace, as it is stored, whoever's it is. */
RESULT verify_row(Scope *ns, Row row, void *unused);
