/* How often each version of each key is used. Uses are counted in one bounded table of the process, with no write,
 * and added to storage now and then. What a crash finds in memory is lost. */
#pragma once

#include "engines/transit/keys/key.h"

typedef enum {
    TALLY_ENCRYPT,
    TALLY_DECRYPT,
    TALLY_SIGN,
    TALLY_VERIFY,
    TALLY_HMAC,
    TALLY_KINDS,
} TallyKind;

/* Counts the use once its request has committed. */
RESULT tally_count(const KeyUse *use, TallyKind kind);

/* Sets `operations` and `last_used` in `out`: what is stored, plus what this process has yet to store. */
RESULT tally_describe(const KeyUse *use, Json *out);

/* Adds what tally_drain gave, here or on another node, to the table. */
void tally_merge(const Json *drained);

/* The calls below are for one thread. */

/* Whether counts have waited long enough, or fill enough of the table, to be flushed or drained. */
bool tally_is_due(void);

/* Adds the counts to storage, each exactly once: after a failure the next call carries on. It blocks. */
RESULT tally_flush(const Database *database);

/* For a node that cannot write: takes the counts out of the table, as an object in the arena. */
const Json *tally_drain(Arena *arena);
