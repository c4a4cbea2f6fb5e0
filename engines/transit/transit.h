/* The transit engine: encryption, signatures and HMACs under named keys that have versions. */
#pragma once

#include "api/routes/route.h"
#include "engines/transit/keys/key.h"

extern const Backend TRANSIT_BACKEND;
