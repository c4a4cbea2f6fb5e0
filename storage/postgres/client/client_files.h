/* The files that a connection's settings name, read by pgx's rules. libpq's differ: it ignores a password file and
 * refuses a key that others can read, as they can in a mounted Kubernetes secret, and it goes on without a certificate
 * that is missing. So it is given private copies, which are in memory and last as long as the arena. */
#pragma once

#include "base/json/json.h"

/* The settings of the service, or NULL if the file has none of that name. */
RESULT service_file_read(Arena *arena, Str path, Str service, Json **out);

/* Makes `passfile` name a copy with the passwords for the settings' hosts. A file that cannot be read has none. */
RESULT password_file_copy(Arena *arena, Json *settings);

/* Makes `sslrootcert`, `sslcert` and `sslkey` name copies. Fails if one cannot be used. */
RESULT tls_files_copy(Arena *arena, Json *settings);
