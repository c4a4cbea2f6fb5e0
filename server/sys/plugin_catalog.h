/* The types of secrets engine and login method that this build has. */
#pragma once

#include "api/routes/route.h"

/* The row for a mount's type and options, or NULL. */
const BackendType *backend_type_find(Str name, const Json *options);

/* The names of the types of one kind, sorted. */
StrList backend_type_names(Arena *arena, BackendKind kind);
