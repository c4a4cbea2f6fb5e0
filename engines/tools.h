/* Hashing and random bytes for callers: handlers and their fields, for any backend that offers them. */
#pragma once

#include "api/routes/route.h"

#define TOOLS_MAX_RANDOM_BYTES 131072

/* The path may give the field `urlalgorithm`. */
extern const Field TOOLS_HASH_FIELDS[];
RESULT tools_hash(Request *request, Response *response);

/*
 * The path may give the fields `source` and `urlbytes`. If there is only `source` and it is not the name of a source,
 * it is the number of bytes.
 */
extern const Field TOOLS_RANDOM_FIELDS[];
RESULT tools_random(Request *request, Response *response);
