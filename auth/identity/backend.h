/* The API under `identity/`: entities, groups and their aliases. */
#pragma once

#include "api/routes/route.h"

extern const Backend IDENTITY_BACKEND;
