/* The engine's route tables, and what their handlers share. */
#pragma once

#include "engines/transit/keys/key.h"
#include "engines/transit/transit.h"

extern const Route TRANSIT_KEY_ROUTES[];
extern const Route TRANSIT_SETTING_ROUTES[];
extern const Route TRANSIT_ROTATION_ROUTES[];
extern const Route TRANSIT_USAGE_ROUTES[];
extern const Route TRANSIT_ENCRYPTION_ROUTES[];
extern const Route TRANSIT_REWRAP_ROUTES[];
extern const Route TRANSIT_SIGNING_ROUTES[];
extern const Route TRANSIT_IMPORT_ROUTES[];
extern const Route TRANSIT_EXPORT_ROUTES[];
extern const Route TRANSIT_BACKUP_ROUTES[];
extern const Route TRANSIT_CERTIFICATE_ROUTES[];

#define NO_SUCH_KEY "encryption key not found"

#define DERIVED_HELP "Each use gives a context, and works with a key derived from it."
#define EXPORTABLE_HELP "The material may be exported. This cannot be taken back."
#define BACKUP_HELP "The key may be backed up unencrypted. This cannot be taken back."
#define PERIOD_HELP "How long a version encrypts before the key rotates. 0 means for ever."
#define STAGED_HELP "The new version only decrypts and verifies until it is promoted."
#define BATCH_HELP "A list of items, each with the fields of one request and perhaps a reference to return."
#define CONTEXT_HELP "For a derived key: the context, in base64."
#define KEY_VERSION_HELP "The version to use. The default is the latest."

/* `name`, for a route's `more_fields`. */
extern const Field KEY_NAME_FIELDS[];

/* Sets `out` to a copy of the key that the field `name` names, or fails with ERR_INVALID and the text `absent`. */
RESULT transit_named_key(const Request *request, const char *absent, Key *out);
/* The same, and refuses a key that is soft-deleted. */
RESULT transit_usable_key(const Request *request, const char *absent, Key *out);

/*
 * Call this before exporting private material. A key marked as not exportable must never have been exported, so this
 * fails if the transaction that made the key exportable could still be rolled back.
 */
RESULT transit_check_export(const Request *request);

/* A key without versions, as the fields of a request to create or import one describe it. */
RESULT transit_key_from_fields(const Request *request, Key *out);
/* Takes `auto_rotate_period`, if it was sent. */
RESULT transit_take_period(const Request *request, Key *key);

/* Answers with what a read of the key gives. */
RESULT transit_describe(Request *request, Response *response, const Key *key);
/* Saves the key, and answers with it. */
RESULT transit_save_and_describe(Request *request, Response *response, Key *key);

/* Whether the mount's configuration forbids making a key on its first use. */
RESULT transit_upsert_is_disabled(View view, bool *out);
