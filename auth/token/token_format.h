/* The formats of tokens, accessors and lease ids. Outside the root namespace each ends in `.` and its namespace's id,
 * unless it is a routable token, which has that inside. That only says where to look: a token is recognised by the hash
 * of all of its text. */
#pragma once

#include "auth/token_entry.h"
#include "auth/token_namespace.h"

/* The name of a service token's record: a keyed hash of the token. It is also the accessor, unless the token has one
 * of its own. */
RESULT token_name_of(Arena *arena, const Namespace *ns, Str text, Str *out);

/* Empty for a token that has no record. */
Str token_accessor(Arena *arena, const Token *token);

/* Lease ids appear in URLs and logs, so one does not reveal the accessor. */
RESULT token_lease_id(Arena *arena, const Token *token, Str *out);

/* A new service token. In a cell it is routable: see docs/cells.md. */
RESULT token_generate(Txn *txn, const Namespace *ns, Str *out);

/* The namespace to look for a token in, whichever format it has. */
NamespaceId token_home(Arena *arena, Str text);

/* The cell that a routable token says has issued it; 0 for any other text. */
int64_t token_issuing_cell(Arena *arena, Str text);
