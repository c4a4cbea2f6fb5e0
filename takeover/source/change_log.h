/* What OpenBao changes during a takeover. Its table has no version or time, so a trigger notes the name of each row
 * that is written or deleted, with the value that the row had before, in a table of the takeover's. */
#pragma once

#include "takeover/source/postgres.h"

/* Starts an empty log. It waits for the writes under way, so every change after the call is in it. */
RESULT change_log_start(PostgresSource *postgres);
RESULT change_log_exists(PostgresSource *postgres, bool *out);
/* Removes the trigger and its table, if they are there. */
RESULT change_log_drop(PostgresSource *postgres);

/* The calls below are for a transaction, and see the changes that its snapshot holds. */

/* The uuids of the namespaces whose rows have changed, in the arena. The empty one, the root's, comes first. */
RESULT change_log_namespaces(PostgresSource *postgres, Arena *arena, StrList *out);

/* Visits the changes of one namespace's rows. Each is the row as it was before: not present, for one that was new. */
RESULT change_log_each(PostgresSource *postgres, Str uuid, Result (*visit)(void *context, Row before), void *context);

/* Visits the names of namespaces' records: those in the log, or with `of_all` those in OpenBao's table. */
RESULT change_log_each_namespace_record(PostgresSource *postgres, bool of_all, Result (*visit)(void *context, Str name),
                                        void *context);

/* Deletes them, and says how many they were. */
RESULT change_log_clear(PostgresSource *postgres, uint64_t *count);
