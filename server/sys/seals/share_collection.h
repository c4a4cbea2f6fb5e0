/* A procedure that gathers operators' key shares over several requests, such as generating a root token.
 *
 * Its state is a stored record, so a retried request changes it only once. The record is also encrypted under the
 * node's session key. So storage never holds a share that could be read later, and sealing or stopping the node ends
 * the collection. */
#pragma once

#include "api/routes/route.h"
#include "seal/key_shares.h"

/* The route concerns the server's seals or, in a sealable namespace, that namespace's. */
#define SHARE_COLLECTION_ROUTE ROUTE_ACTIVE_NODE
/* An older form, which takes no token. Its handler must check that the listener allows it. */
#define LEGACY_ROUTE (SHARE_COLLECTION_ROUTE | ROUTE_ROOT_NAMESPACE | ROUTE_NO_TOKEN | ROUTE_BARE_REPLY)
#define LEGACY_HELP " An older form without a token, served only where the listener allows it."
#define LEGACY_MISSING_KEY "'key' must be specified in request body as JSON"

/* The seals that the request concerns, as its transaction sees them. */
RESULT request_stored_seals(const Request *request, StoredSeals *out);
/* Once the request has committed: logs the message, a literal, and has the seals checked anew. */
RESULT request_seals_changed(const Request *request, const char *message);

/* `key` and `nonce`. */
extern const Field SHARE_FIELDS[];

/* An object for the caller to change, or NULL if no share collection of this name is under way. */
RESULT share_collection_load(const Request *request, const char *name, Json **out);
RESULT share_collection_save(const Request *request, const char *name, const Json *state);
RESULT share_collection_end(const Request *request, const char *name);

/* Sets the member to a new random nonce. */
RESULT share_collection_set_nonce(const Request *request, Json *state, const char *member);

/* Adds the request's share to the state, and returns all that it holds. Fails on a repeated share. */
RESULT share_collection_add_share(const Request *request, Json *state, StrList *shares);
int64_t share_collection_progress(const Json *state);
void share_collection_drop_shares(Json *state);

/* Call this when the shares prove wrong. It drops them, saves the state even though the request fails, and returns
 * `failure`. */
RESULT share_collection_reject_shares(const Request *request, Response *response, const char *name, Json *state,
                                      Result failure);

/* Logs the message, a literal, once the request has committed. */
RESULT share_collection_log(const Request *request, const char *message);
