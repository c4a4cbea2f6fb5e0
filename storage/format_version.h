/* The version of a store's format. */
#pragma once

#include "storage/engine.h"

/* While OpenBao's data is being taken over, the row KEYSPACE_FORMAT holds the first of these and then the stage. Once
 * the data has been handed back it holds the second. No version of Coffer takes either for a format. */
#define FORMAT_TAKEOVER "takeover "
#define FORMAT_HANDED_BACK "handed back"

bool format_is_of_takeover(Str format);
/* Whether the row's value says that servers have used the store, or may. */
bool format_is_in_use(Str format);

/* Fails unless the row KEYSPACE_FORMAT is absent, or names a format that this version reads. An engine asks before it
 * makes or reads anything else, since a newer format may have changed all of that. */
RESULT format_check(Row row);

/* The same for a server, which cannot use a store that a takeover has not finished, or that has been handed back. */
RESULT format_check_for_server(Row row);
