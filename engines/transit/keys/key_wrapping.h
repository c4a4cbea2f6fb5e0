/*
 * Wraps key material for import and export (BYOK), as PKCS #11's CKM_RSA_AES_KEY_WRAP has it: a fresh AES key under
 * RSA-OAEP, then the material under that key by RFC 5649.
 */
#pragma once

#include "engines/transit/keys/key.h"

/* The OAEP hash that the request's field names, as OpenSSL calls it. */
RESULT byok_hash(const Request *request, const char *field, const char **out);

/* The mount's own RSA key, which is made on first use. */
RESULT byok_wrapping_key(const Request *request, KeyUse *out);
/* Its settings, which are not stored: only its version 1 is. */
Key byok_wrapping_key_settings(void);

RESULT byok_wrap(const KeyUse *recipient, const char *hash, Str material, Str *out);
RESULT byok_unwrap(const KeyUse *recipient, const char *hash, Str wrapped, Str *out);
