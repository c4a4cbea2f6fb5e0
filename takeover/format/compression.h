/* OpenBao's compressed values: a letter that names the method, then gzip or Snappy's framed stream. Results are in the
 * arena. */
#pragma once

#include "base/str.h"

/* The most that one value may hold once decompressed. A legacy mount table with all of its mounts is one value. */
#define BAO_MAX_DECOMPRESSED ((size_t)256 << 20)

typedef enum {
    BAO_GZIP = 'G',   /* mount and audit tables */
    BAO_SNAPPY = 'S', /* identity buckets */
} BaoCompression;

/* A value that starts with no method's letter is returned as it is. Fails with ERR_INVALID if the value is damaged or
 * uses LZW or LZ4, and with ERR_TOO_LARGE past the limit. */
RESULT bao_decompress(Arena *arena, Str value, Str *out);

RESULT bao_compress(Arena *arena, BaoCompression method, Str bytes, Str *out);
