/* Finds the entity of a login or a token, with its groups and their policies. */
#pragma once

#include "api/routes/request.h"

/* The identity of a token's entity, which lives in `ns`. If that entity is gone, `out` is all zeroes. */
RESULT identity_of_entity(Txn *txn, const Namespace *ns, Str entity_id, Identity *out);

/* For a login that stores a token: finds or makes the alias and its entity, and brings the alias's metadata and the
 * entity's external groups on this mount up to date. `request` is the login's own, and the login has an alias. */
RESULT identity_record_login(const Request *request, const Login *login, Identity *out);

/* The identity that identity_record_login would give, from cached reads alone and with no write. Where no alias is
 * stored, the entity's id is derived from the mount and the alias's name. */
RESULT identity_of_inline_login(const Request *request, const Login *login, Identity *out);
