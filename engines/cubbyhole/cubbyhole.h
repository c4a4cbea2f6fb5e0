/* A private store for each token, which goes when the token does. */
#pragma once

#include "api/routes/route.h"

extern const Backend CUBBYHOLE_BACKEND;
