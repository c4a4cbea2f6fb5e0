/* What the files of the client of another server's transit engine share. */
#pragma once

#include "seal/kms/web_client.h"

/* Writes to a path below /v1/ with the client's token. Fails with ERR_INVALID on a status of 400. */
RESULT transit_client_write(const KmsCall *call, Str path, const Json *body, const Json **out);
