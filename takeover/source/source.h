/* OpenBao's stored rows by name, wherever they are: in PostgreSQL, in a Raft snapshot or in files. A source hands out
 * values as they are stored, still encrypted, and holds no more of them in memory than it was asked for. */
#pragma once

#include "storage/engine.h"

/* The rows whose names start with `prefix`, which is empty or ends in `/`. */
typedef struct {
    Str prefix;
    Str except; /* if not empty, a longer prefix whose rows are left out */
    Str after;  /* if not empty, the name of the last row that the scan before returned */
} SourceRange;

typedef struct Source Source;

/* Names have no leading slash. What is returned is in the arena. One thread at a time may use a source. */
struct Source {
    /* Clears `out->present` if there is no such row. */
    RESULT (*get)(Source *source, Arena *arena, Str name, Row *out);
    /* Appends the next `limit` rows of the range, and fewer only at its end. The order is the source's own. */
    RESULT (*scan)(Source *source, Arena *arena, SourceRange range, size_t limit, Rows *out);
    /* The number of all rows. */
    RESULT (*count)(Source *source, uint64_t *out);
    void (*close)(Source *source);
};
