/* What encrypt, decrypt and rewrap share. */
#pragma once

#include "engines/transit/batch.h"
#include "engines/transit/keys/key.h"

#define ASSOCIATED_DATA_HELP "Bytes, in base64, that are not encrypted but must be the same when decrypting."

/* batch_open, for items that must all have a context or all have none. */
RESULT encryption_open_batch(const Request *request, const Field *item_fields, Batch *out);

/* A use of the key with the item's context and associated data, and no version yet. */
RESULT encryption_use(const Request *request, const Key *key, const Json *item, KeyUse *out);

/* Encrypts under the version that the item asks for, and sets `ciphertext` and `key_version` in the result. */
RESULT encryption_answer(KeyUse *use, const Json *item, Str plaintext, Json *result);
