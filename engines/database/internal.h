/* What the engine's routes share. */
#pragma once

#include "engines/database/records.h"

#define MAX_USERNAME 63 /* PostgreSQL would cut a longer one short */

extern const Route DATABASE_CONNECTION_ROUTES[];
extern const Route DATABASE_ROLE_ROUTES[];
extern const Route DATABASE_CREDENTIAL_ROUTES[];
extern const Route DATABASE_STATIC_ROLE_ROUTES[];
extern const SecretHooks DATABASE_SECRET_HOOKS;

extern const Field DATABASE_NAME_FIELD[];
extern const Field DATABASE_ROLE_FIELDS[]; /* the fields that dynamic and static roles share */

/* For the routes whose path is a record's name, or its folder's. */
RESULT database_record_exists(Request *request, bool *out);
RESULT database_delete_record(Request *request, Response *response);
RESULT database_list_records(Request *request, Response *response);

/* Checks the fields that both kinds of role have, and that the kind in `other_folder` has no role of this name. */
RESULT database_check_role(const Request *request, const char *other_folder);

/* Adds the rotation tasks of all static roles to the task queue. */
RESULT database_schedule_rotations(View storage, const Mount *mount);
