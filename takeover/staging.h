/* An engine in front of Coffer's own, for a takeover's many small transactions. It gathers their writes in memory and
 * commits them together, and it can read a whole namespace with one query. One thread at a time may use it.
 *
 * The row of the storage format belongs to the takeover meanwhile: see storage/format_version.h. */
#pragma once

#include "api/namespace.h"
#include "storage/engine.h"

typedef struct Staging Staging;

/* Takes over `target`, even on failure. It must take commits, or else the caller must never flush. */
RESULT staging_open(Engine *target, Staging **out);
/* For store_open. Closing it drops what has not been flushed, and closes the target. */
Engine *staging_engine(Staging *staging);

/* From now on a flush stores only the rows that `keeps` accepts, and drops the others. */
void staging_filter(Staging *staging, bool (*keeps)(void *context, Str key), void *context);

/* Reads a namespace's rows into memory until the next flush, unless they are many. */
RESULT staging_load(Staging *staging, NamespaceId ns);
/* The same for a namespace that is known to have none. */
RESULT staging_assume_empty(Staging *staging, NamespaceId ns);

/* Forgets the rows that were loaded, and keeps those that were written: for a caller that never flushes. */
RESULT staging_unload(Staging *staging);

/* The bytes that it holds. */
size_t staging_size(const Staging *staging);

/* Commits what it has gathered, and forgets it. Unless `format` is empty, that becomes the row of the format. */
RESULT staging_flush(Staging *staging, Str format);
/* The same, but the commit goes on beside the caller's further work. A later call learns whether it has failed. */
RESULT staging_begin_flush(Staging *staging, Str format);

/* Deletes all of the target's rows, and sets that one. */
RESULT staging_clear_target(Staging *staging, Str format);

/* The first failure of the target, whatever the reader that met it made of it; or OK. */
RESULT staging_status(const Staging *staging);
