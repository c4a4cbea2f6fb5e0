/* Many questions about one ACL, as a filtered list asks them. The patterns of all its policies are merged once, so a
 * question costs what the policies that match its path cost, and paths that match alike share an answer. */
#pragma once

#include "policy/acl.h"

typedef struct AclIndex AclIndex;

/* An index for the paths that start with `prefix` in `ns`. It lives in the arena, and keeps its answers there. */
RESULT acl_index_build(Arena *arena, const Acl *acl, const Namespace *ns, Str prefix, AclIndex **out);

/* What acl_check says of a request without parameters. */
RESULT acl_index_allows(AclIndex *index, Operation operation, Str path, bool *out);

/* Whether any rule grants something at or below a prefix such as a mount's path or a child namespace's. */
RESULT acl_index_reaches(AclIndex *index, Str prefix, bool *out);
