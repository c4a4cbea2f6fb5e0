/* Rekeying: replaces a key that operators hold in shares, once a quorum of the old key's shares has been sent. The key
 * is either the recovery key or an unseal key; with an unseal key the root key is replaced too. With verification, the
 * new key takes effect only when a quorum of its own shares has come back.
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
