/* The version of a store's format. */
#pragma once

#include "storage/engine.h"

/* Fails unless the row KEYSPACE_FORMAT is absent, or names a format that this version reads. An engine asks before it
 * makes or reads anything else, since a newer format may have changed all of that. */
RESULT format_check(Row row);
