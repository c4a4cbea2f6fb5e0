/* One key version as OpenBao's backups encode it: bytes in base64, and the parts of a key pair as decimal numbers. */
#pragma once

#include "engines/transit/keys/key.h"

/* The only scheme of convergent encryption that takes no nonce from the caller and is sound. */
#define CONVERGENT_SCHEME 3

RESULT backup_entry_write(Arena *arena, const Key *key, const KeyVersion *version, const Json **out);

/* Sets all of the version but its number. Fails with ERR_INVALID unless the entry is sound material for the key. */
RESULT backup_entry_read(Arena *arena, const Key *key, const Json *entry, KeyVersion *out);
