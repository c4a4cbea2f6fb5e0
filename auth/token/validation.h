/* Finding tokens that are valid now. A token is valid while it has not expired, its login method is still mounted, and
 * its parent is valid. That is checked on every use, so nothing depends on how far background work has come. */
#pragma once

#include "auth/token_entry.h"

/* The longest chain of tokens from parent to child. Each use of a token reads its whole chain. */
#define TOKEN_MAX_DEPTH 4096

/* The token with this text, in whichever namespace, or NULL. `near` is any namespace already found. */
RESULT token_find(Txn *txn, const Namespace *near, Str text, Token **out);

/* The same for a token that a request in `ns` asks about. It fails as token_refuse_if_elsewhere. */
RESULT token_find_named(Txn *txn, const Namespace *ns, Str text, Token **out);

/* For a token, accessor or lease id that a request in `ns` names, and that is not found. If it may be in use in another
 * cell, or arrive with an import, this fails with ERR_INVALID and says where. */
RESULT token_refuse_if_elsewhere(Txn *txn, const Namespace *ns, Str text);

/* The token with this accessor, or NULL. Fails with ERR_INVALID if the accessor is another namespace's. */
RESULT token_find_by_accessor(Txn *txn, const Namespace *ns, Str accessor, Token **out);

/* The service token with this name, or NULL. */
RESULT token_find_by_name(Txn *txn, const Namespace *ns, Str name, Token **out);

/* Divides names of a namespace's records into those of valid tokens and the others. */
RESULT token_partition_by_validity(Txn *txn, const Namespace *ns, StrList names, StrList *valid, StrList *invalid);

/* The mount that made the token, or NULL if none did or it is gone. */
RESULT token_mount(Txn *txn, const Token *token, const Mount **out);
