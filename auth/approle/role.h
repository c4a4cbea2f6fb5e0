/* AppRole's roles in storage, by name and by role id. */
#pragma once

#include "api/routes/fields.h"

#define APPROLE_ROLES_FOLDER STR("roles/")

typedef struct {
    const Json *document;
    Str name;
    Str role_id;
    Str serial;   /* names the folder of its secret ids: a later role of the same name has another */
    Str hash_key; /* of its secret ids */
    bool bind_secret_id;
    StrList secret_id_bound_cidrs;
    int64_t secret_id_num_uses;
    Duration secret_id_ttl;
    Login login;
} AppRole;

/* The row that declares `{role_name}`, and a table of it alone. */
#define APPROLE_NAME_ROW                                                            \
    {                                                                               \
        "role_name", FIELD_STRING, "The role's name.", FIELD_NAME | FIELD_LOWERCASE \
    }
extern const Field APPROLE_NAME_FIELD[];

/* Each sets `out` to NULL if there is none. approle_named takes the name from the request's path. */
RESULT approle_get(View storage, Str name, const AppRole **out);
RESULT approle_named(const Request *request, const AppRole **out);
RESULT approle_by_role_id(View storage, Str role_id, const AppRole **out);

RESULT approle_names(View storage, StrList *out);

/* The document of a new role with the default settings. */
RESULT approle_new(Arena *arena, Str name, Json **out);

/* Sets in `document` those of a role's settings that the request sent. */
RESULT approle_apply(const Request *request, Json *document);

/* Checks the role and stores it. `before` is NULL for a new one. */
RESULT approle_save(View storage, const AppRole *before, const Json *document);

/* Its secret ids are left to secret_ids_schedule_sweep. */
RESULT approle_delete(View storage, const AppRole *role);
