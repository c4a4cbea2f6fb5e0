/* The namespace that a token, an accessor, a lease id or an identity's id belongs to. Outside the root namespace each
 * ends in `.` and its namespace's id. */
#pragma once

#include "api/records/txn.h"

/* The text with that suffix. */
Str token_add_namespace(Arena *arena, const Namespace *ns, Str text);

/* The namespace that the text's suffix names, and the text without the suffix. */
NamespaceId token_split_namespace(Str text, Str *rest);

/* Whether the text's suffix names this namespace. */
bool token_is_of_namespace(Str text, const Namespace *ns);

/* The namespace with this id, or NULL. It costs no read if it is `near` or above it. */
RESULT token_namespace(Txn *txn, const Namespace *near, NamespaceId id, const Namespace **out);
