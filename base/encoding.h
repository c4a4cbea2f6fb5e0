/* Hex, base64 and URL escapes. Results are in the arena; a decoder returns false on malformed input.
 *
 * Hex and base64 are libsodium's, whose time does not depend on the bytes, so they are safe for keys and shares. */
#pragma once

#include "base/str.h"

typedef enum {
    BASE64_STANDARD,     /* "+/", padded; line breaks are skipped when decoding */
    BASE64_UNPADDED,     /* "+/" */
    BASE64_URL,          /* "-_", padded */
    BASE64_URL_UNPADDED, /* "-_" */
} Base64Form;

Str base64_encode(Arena *arena, Str bytes, Base64Form form);
MUST_USE bool base64_decode(Arena *arena, Str text, Base64Form form, Str *out);

/* The same results, many times faster, from tables whose use of the processor's cache depends on the bytes. For bulk
 * data and for what every request decodes. Never use them for a key or a share. */
Str base64_encode_vartime(Arena *arena, Str bytes, Base64Form form);
MUST_USE bool base64_decode_vartime(Arena *arena, Str text, Base64Form form, Str *out);

/* Writes lower case, reads either. */
Str hex_encode(Arena *arena, Str bytes);
MUST_USE bool hex_decode(Arena *arena, Str text, Str *out);
/* A hex digit's value, or -1. Not in constant time. */
int hex_digit(char digit);

/* Sixteen bytes as 8-4-4-4-12 hex digits. */
Str uuid_format(Arena *arena, const uint8_t bytes[static 16]);

/* %XX for every byte but letters, digits and `-._~`. */
Str url_encode(Arena *arena, Str text);
/* Undoes %XX. In a query or form, `+` is a space too. */
MUST_USE bool url_decode(Arena *arena, Str text, bool plus_is_space, Str *out);
