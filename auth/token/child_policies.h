/* Which policies a token that one token creates may carry. */
#pragma once

#include "auth/token/roles.h"

/* The policies for the token that the request asks for, sorted. `role` may be NULL. Fails with ERR_INVALID where the
 * request asks for more than the caller or the role can give. */
RESULT token_child_policies(const Request *request, const TokenRole *role, StrList *out);

/* A sorted copy of clean names, with `default` if asked for; but `root` stands alone. */
StrList token_policy_set(Arena *arena, StrList names, bool with_default);

/* Whether the name matches one of the patterns with `*`. */
bool token_name_matches(StrList patterns, Str name);
