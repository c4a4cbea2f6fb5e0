#include "auth/identity/backend.h"

static const Route *const TABLES[] = {NULL};

const Backend IDENTITY_BACKEND = {.help = "Keeps entities, groups and their aliases.", .tables = TABLES};
