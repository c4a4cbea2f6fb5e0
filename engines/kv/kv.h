/* The key-value engines. Both keep the same records, so a mount goes from version 1 to 2 without a rewrite. */
#pragma once

#include "api/routes/route.h"

extern const Backend KV1_BACKEND;
extern const Backend KV2_BACKEND;
