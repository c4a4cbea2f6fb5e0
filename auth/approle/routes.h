/* The route tables of AppRole, besides its login. */
#pragma once

#include "api/routes/route.h"

extern const Route APPROLE_ROLE_ROUTES[];
extern const Route APPROLE_SETTING_ROUTES[];
extern const Route APPROLE_SECRET_ID_ROUTES[];
