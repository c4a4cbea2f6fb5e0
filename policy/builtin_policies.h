/* The policies that every namespace has without storing them. They are compiled once for the process. */
#pragma once

#include "policy/policy_store.h"

/* Sets `out` to NULL unless the name is a built-in policy's. */
RESULT policy_builtin(Str name, const Policy **out);
