/* The type external-key, each of whose versions refers to a key in a KMS or an HSM. */
#pragma once

#include "engines/transit/keys/key.h"

/* Adds a version that refers to the key in the field `external_key_ref`, which the mount must have been granted. */
RESULT external_add_version(const Request *request, Key *key, bool is_staged);

/* Fails for settings that an external key cannot have. */
RESULT external_check_settings(const Key *key);
