/*
 * How often each version of each key is used. Uses are counted in one bounded table of the process, with no write, and
 * added to storage now and then. Counts that are only in memory are lost in a crash.
 */
#pragma once

#include "engines/transit/keys/key.h"

typedef enum {
    KEY_USE_ENCRYPT,
    KEY_USE_DECRYPT,
    KEY_USE_SIGN,
    KEY_USE_VERIFY,
    KEY_USE_HMAC,
    KEY_USE_KINDS,
} KeyUseKind;

/* Counts the use once its request has committed. */
RESULT use_counts_add(const KeyUse *use, KeyUseKind kind);

/* Sets `operations` and `last_used` in `out`: what is stored, plus what this process has yet to store. */
RESULT use_counts_describe(const KeyUse *use, Json *out);

/* Adds what use_counts_drain gave, here or on another node, to the table. */
void use_counts_merge(const Json *drained);

/* Only one thread may call the functions below. */

/* Whether counts have waited long enough, or fill enough of the table, to be flushed or drained. */
bool use_counts_is_due(void);

/* Adds the counts to storage, each exactly once: after a failure the next call carries on. It blocks. */
RESULT use_counts_flush(const Database *database);

/* For a node that cannot write: takes the counts out of the table, as an object in the arena. */
const Json *use_counts_drain(Arena *arena);
