/* The JWT login method, mounted as `jwt` or `oidc`. */
#pragma once

#include "api/routes/route.h"

extern const Backend JWT_BACKEND;
