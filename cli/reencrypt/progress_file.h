/* What a scan of a column has counted so far, and the file that keeps it for the next run. */
#pragma once

#include "base/json/json.h"

typedef struct {
    int64_t rows;
    int64_t rewrapped;
    int64_t foreign;    /* messages under other keys */
    int64_t unreadable; /* these two are left as they were */
    int64_t busy;
} RowCounts;

void row_counts_add(RowCounts *sum, RowCounts more);

typedef struct {
    Str path; /* empty if nothing is kept */
    Str goal; /* the key and version; what was kept for another goal does not count */
} StateFile;

/* How far the scan of a source had come. `after` is empty, and the counts are 0, if it has not begun. */
RESULT state_load(const StateFile *file, Arena *arena, Str source, Str *after, RowCounts *row_counts);
RESULT state_save(const StateFile *file, Arena *arena, Str source, Str after, RowCounts row_counts);

/* Call it once all scans have finished. */
RESULT state_remove(const StateFile *file);
