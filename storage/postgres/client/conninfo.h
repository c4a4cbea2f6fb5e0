/* Turns the settings of a connection string (storage/postgres/client/connection_string.h) into the conninfo string that
 * makes libpq, of any version, do what pgx would. libpq is left nothing to find for itself in the environment or the
 * home folder. */
#pragma once

#include "base/json/json.h"

/* An empty name would make libpq look in the home folder. */
#define CONNINFO_NO_FILE "/dev/null/none"

/* Call it before a second thread starts. It takes PGSERVICE out of the environment, since that is the one variable
 * that no conninfo string can keep libpq from obeying. */
void conninfo_hide_service_variable(void);

/* The settings that the PG* variables make. */
RESULT conninfo_read_variables(Arena *arena, Json **out);

/* Whether libpq acts on the setting, or it names a file. Any other has no effect, or is sent to the database. */
bool conninfo_is_for_libpq(Str name);

/* Makes `sslmode` the mode that is in effect, and leaves `sslrootcert` only if it names a file to verify with. */
void conninfo_settle_tls(Json *settings);

/* Changes `settings` on the way. Fails with ERR_INVALID if this libpq cannot give a protection that they ask for. */
RESULT conninfo_write(Arena *arena, Json *settings, Str *out);

/* Adds an option to a conninfo string. Of two with one name the later counts. */
void conninfo_add(Buf *out, const char *name, Str value);
