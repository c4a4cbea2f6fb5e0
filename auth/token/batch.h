/* Batch tokens: a token's contents, encrypted, with nothing stored for each. A namespace makes a new key for every six
 * hours in which it issues one, and drops a key when the last token under it has expired. */
#pragma once

#include "api/tasks/task_queue.h"
#include "auth/token_entry.h"

/* The text of a token, which must expire. */
RESULT batch_token_seal(Txn *txn, const Token *token, Str *out);

/* The contents, or NULL if `text` is not exactly what batch_token_seal gave in this namespace. */
RESULT batch_token_open(Txn *txn, const Namespace *ns, Str text, Token **out);

extern const TaskKind BATCH_KEY_EXPIRY_TASK;
