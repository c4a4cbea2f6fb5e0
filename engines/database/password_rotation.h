/*
 * Changing a stored password so that no crash can lose it. The new one is stored beside the old, as `pending_password`,
 * before the database is sent it. If the outcome is unknown, the next rotation sets the same one again.
 */
#pragma once

#include "engines/database/session.h"

typedef struct Rotation Rotation;

struct Rotation {
    View storage;
    Str accessor; /* of its mount */
    const char *folder;
    Str name;
    const char *statements; /* the record's member that holds them */
    /* Given the record as it is stored, or NULL, sets `out` to the one to rotate; to NULL to do nothing. */
    RESULT (*choose)(const Rotation *rotation, const Json *stored, const Json **out);
    /* Replaces `before` with `after`. Either may be NULL. `storage` is in the transaction to do it in. */
    RESULT (*save)(const Rotation *rotation, const Json *before, Json *after);
    const void *context;
};

/*
 * Commits separately from the storage's transaction. During the rotation the record's `wanted` is the time at which it
 * was first wanted; afterwards `rotated` is the time at which it was done. If the database certainly refused the
 * change, the record is put back as it was, and a new record is removed.
 */
RESULT rotation_run(Session *session, const Rotation *rotation);
