/* The engine's records: connections, roles and static roles. They are plain documents, with the API's names. */
#pragma once

#include "engines/database/database.h"

#define CONNECTIONS "config/"
#define ROLES "roles/"
#define STATIC_ROLES "static-roles/"

/* The records of one of the three folders. */
View database_folder(View storage, const char *folder);

/* Sets `out` to NULL if there is none. The name need not be a valid one. */
RESULT database_get(View storage, const char *folder, Str name, const Json **out);

/* The members of a connection that the API shows as its `connection_details`. */
extern const Field *const DATABASE_DETAIL_FIELDS;

/* Fails with ERR_INVALID unless the connection is one that the engine can use. It contacts nothing. */
RESULT database_check_connection(Arena *arena, const Json *config);

/* Replaces a static role's record `before` with `after`, and its task with it. Either may be NULL. */
RESULT database_save_static_role(View storage, Str accessor, Str name, const Json *before, Json *after);
