/* A role's secret ids in storage. Only a keyed hash of each is kept. */
#pragma once

#include "auth/approle/role.h"

typedef struct {
    Str hash;
    Str accessor;
    const Json *metadata;
    StrList cidr_list;
    StrList token_bound_cidrs;
    Time created;
    Time updated;
    Time expires;      /* 0 for never */
    Duration ttl;      /* as it was asked for */
    int64_t uses_left; /* 0 for no limit */
} SecretId;

/* Each sets `out` to NULL if there is none, or it has expired. */
RESULT secret_id_find(View storage, const AppRole *role, Str secret, const SecretId **out);
RESULT secret_id_by_accessor(View storage, const AppRole *role, Str accessor, const SecretId **out);

/* The accessors of the secret ids that have not expired: the page of them that the request asks for. */
RESULT secret_id_accessors(const Request *request, const AppRole *role, StrList *out);

/* Stores a new secret id, and sets its `hash` and `accessor`. Fails with ERR_INVALID if the role has it already. */
RESULT secret_id_add(View storage, const AppRole *role, Str secret, SecretId *entry);

/* For secret ids of which only the hash is known. `serial` is their role's, which need not exist. These see expired
 * ones too, and `secret_id_insert` is for one that is not stored. */
RESULT secret_id_load(View storage, Str serial, Str hash, const SecretId **out);
RESULT secret_id_insert(View storage, Str serial, const SecretId *entry);
RESULT secret_id_delete(View storage, Str serial, const SecretId *entry);
/* The records of a role's secret ids, by hash. */
View secret_ids_view(View storage, Str serial);

/* Counts a login, and destroys the secret id on its last. */
RESULT secret_id_spend(View storage, const AppRole *role, const SecretId *entry);

/* Schedules a task that destroys the expired ones. */
RESULT secret_ids_tidy(View storage, const AppRole *role);

/* Schedules a task that destroys all the secret ids of a deleted role. */
RESULT secret_ids_schedule_sweep(View storage, const AppRole *role);
