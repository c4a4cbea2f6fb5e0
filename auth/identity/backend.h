/* The API under `identity/`: entities, groups and their aliases. */
#pragma once

#include "api/route.h"

extern const Backend IDENTITY_BACKEND;
