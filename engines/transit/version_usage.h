/*
 * How many rows of applications' data are encrypted under each version of a key, as reported by surveys of that data.
 */
#pragma once

#include "engines/transit/keys/key.h"

#define USAGE_MAX_SOURCES 1024
#define USAGE_MAX_ROWS ((int64_t)1 << 50) /* so that sums cannot overflow */

/* Fails with ERR_INVALID if a survey shows rows under a version from `first` up to, but not including, `end`, unless
 * the request has `force`. */
RESULT usage_require_unused(const Request *request, const Key *key, int64_t first, int64_t end);
