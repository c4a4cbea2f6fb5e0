/* What the files of the ACL share. Paths here start at the root namespace. */
#pragma once

#include "policy/acl.h"
#include "policy/path_manager.h"

/* Rules of one policy. Their patterns apply below the path of its namespace. */
typedef struct {
    PolicyRef policy;
    PathManager rules;
} AclSource;

typedef struct {
    AclSource *items;
    size_t count;
    size_t capacity;
} AclSources;

struct Acl {
    Time now;
    PolicyRef root; /* its namespace is NULL unless the caller holds `root` */
    AclSources sources;
};

bool acl_is_root_on(const Acl *acl, Str path);

/* What the rules with the winning pattern add up to. A path that ends in `/` is taken as a list's. */
RESULT acl_grant_on(Arena *arena, const Acl *acl, Str path, Grant *out);
