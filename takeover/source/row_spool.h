/*
 * A source whose rows have been copied, in order of name, into temporary files: for stores that cannot be searched
 * where they are. Finding a row is a binary search in those files, so memory does not grow with the store. The files
 * are in $TMPDIR, have no name, and hold the values as OpenBao encrypted them.
 */
#pragma once

#include "takeover/source/source.h"

/* The largest row that a source reads. */
#define SPOOL_MAX_ROW ((size_t)256 << 20)

typedef struct RowSpool RowSpool;

RESULT row_spool_new(RowSpool **out);
void row_spool_free(RowSpool *spool);
DEFINE_CLEANUP(RowSpool, row_spool_free)

/* Fails with ERR_INVALID unless the name sorts after the last one. */
RESULT row_spool_add(RowSpool *spool, Str name, Str value);

/* Ends the adding. On success the source has taken the spool over, and `*spool` is NULL. */
RESULT row_spool_into_source(RowSpool **spool, Source **out);
