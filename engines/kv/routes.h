/* The route tables of version 2. Each lives in the file of its topic. */
#pragma once

#include "api/routes/route.h"

extern const Route KV_CONFIG_ROUTES[];
extern const Route KV_DATA_ROUTES[];
extern const Route KV_DELETION_ROUTES[];
extern const Route KV_METADATA_ROUTES[];
