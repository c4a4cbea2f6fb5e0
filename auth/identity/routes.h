/* The route tables of `identity/`, and what their handlers share. */
#pragma once

#include "api/routes/route.h"
#include "auth/identity/records.h"

#define METADATA_MAX_PAIRS 64
#define METADATA_MAX_KEY 128
#define METADATA_MAX_VALUE 512

extern const Route ENTITY_ROUTES[];
extern const Route ENTITY_ALIAS_ROUTES[];
extern const Route ENTITY_MERGE_ROUTES[];
extern const Route GROUP_ROUTES[];
extern const Route GROUP_ALIAS_ROUTES[];
extern const Route IDENTITY_LOOKUP_ROUTES[];

/* `id` and `name`, for routes that have the name in the path, and for all others. */
extern const Field NAME_IN_PATH_FIELDS[];
extern const Field ID_AND_NAME_FIELDS[];

/* The principal that the path names, by its id or else by its name; or NULL. */
RESULT principal_in_path(const Request *request, PrincipalKind kind, const Principal **out);

/* Begins a write: `before` is the principal that the request's `id` or `name` means, or NULL for a new one, and `after`
 * is that with the name, metadata and policies that were sent. */
RESULT principal_from_request(const Request *request, PrincipalKind kind, const Principal **before, Principal *after);

/* Warns if the request gives a name that the routes with a name in their path cannot reach. */
void principal_warn_of_name(const Request *request, Response *response);

/* Fails with ERR_INVALID past the limits above. `what` names the field in the message. */
RESULT metadata_check_size(const Json *metadata, const char *what);

/* Fails with ERR_INVALID unless the accessor is that of a mount in the request's namespace. */
RESULT alias_check_mount(const Request *request, Str mount_accessor);

/* Answers a write of an alias. */
void alias_answer_write(const Request *request, Response *response, Str canonical_id, Str alias_id);
