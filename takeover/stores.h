/* Opens the two stores of a run: OpenBao's rows, and Coffer's own. */
#pragma once

#include "server/config/storage.h"
#include "takeover/run.h"

/* Opens the source that the options name. Fails with ERR_NOT_FOUND if the database holds no data of OpenBao's. */
RESULT stores_open_source(Run *run, const StorageSettings *settings);

/* Waits until no other takeover is running in the database. */
RESULT stores_await_turn(Run *run);

/* The row of the format in Coffer's store, which says how far a takeover has come: see storage/format_version.h. It is
 * empty if there is no store yet. This makes nothing, and does not disturb a server. */
RESULT stores_read_format(Run *run, const StorageSettings *settings, Str *out);

/* Opens Coffer's store as its only writer, and makes it if need be. Fails if a server has begun to use it. */
RESULT stores_open_to_write(Run *run, const StorageSettings *settings, Str *format);

/* For -undo, within the source's transaction. Opens Coffer's store to be read, and keeps every server from becoming
 * active on it until that transaction ends. Fails if one is active. */
RESULT stores_open_to_hand_back(Run *run, const StorageSettings *settings, TableNames *tables);
/* From the commit on, no server starts on it. Its rows stay until the next takeover. */
RESULT stores_mark_handed_back(Run *run, const TableNames *tables);

/* Closes both. It keeps error_message() as it is. */
void stores_close(Run *run);
