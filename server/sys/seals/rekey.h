/* Replacing a key that operators hold in shares, once a quorum of the old one agrees: an unseal key, and the root key
 * with it, or the recovery key. With verification, the new key takes effect only when a quorum of its own shares has
 * come back.
 *
 * The handlers serve sys/rotate/root, sys/rotate/recovery and their older forms, and tell which by the path. */
#pragma once

#include "api/routes/request.h"

RESULT rotation_read(Request *request, Response *response);
RESULT rotation_start(Request *request, Response *response);
RESULT rotation_cancel(Request *request, Response *response);
RESULT rotation_take_old_share(Request *request, Response *response);

RESULT rotation_read_verification(Request *request, Response *response);
RESULT rotation_restart_verification(Request *request, Response *response);
RESULT rotation_take_new_share(Request *request, Response *response);

/* Replaces the root key alone, which takes no shares and changes none. */
RESULT rotation_of_root_key(Request *request, Response *response);
