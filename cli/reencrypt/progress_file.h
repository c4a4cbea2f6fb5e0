/* What a pass over a column has found so far, and the file that keeps it for the next run. */
#pragma once

#include "base/json/json.h"

typedef struct {
    int64_t rows;
    int64_t rewrapped;
    int64_t foreign;    /* messages under other keys */
    int64_t unreadable; /* these two are left as they were */
    int64_t busy;
} Findings;

void findings_add(Findings *sum, Findings more);

typedef struct {
    Str path; /* empty if nothing is kept */
    Str goal; /* the key and version; what was kept for another goal does not count */
} StateFile;

/* Where a source's pass had come to. `after` is empty, and the findings are 0, if it has not begun. */
RESULT state_load(const StateFile *file, Arena *arena, Str source, Str *after, Findings *findings);
RESULT state_save(const StateFile *file, Arena *arena, Str source, Str after, Findings findings);

/* Once all passes are through. */
RESULT state_remove(const StateFile *file);
