/* A token changes with its lease, whose row belongs to takeover/kinds/leases.c. These do for a token what the functions
 * of its kind do, but pass over one that cannot be carried, since its own row reports that. */
#pragma once

#include "takeover/kinds/kind.h"

RESULT token_kind_convert(const Item *item, Str token);
RESULT token_kind_verify(const Item *item, Str token);
RESULT token_kind_write_back(const Item *item, Str token);
