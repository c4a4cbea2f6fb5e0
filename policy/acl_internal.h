/* What the files of the ACL share. Paths here start at the root namespace. */
#pragma once

#include "policy/acl.h"
#include "policy/path_matcher.h"

/* Rules of one policy. Their patterns apply below the path of its namespace. */
typedef struct {
    PolicyRef policy;
    PathMatcher rules;
} AclSource;

typedef struct {
    AclSource *items;
    size_t count;
    size_t capacity;
} AclSources;

struct Acl {
    Time now;
    size_t filled_bytes; /* the memory that filling in templates has taken */
    bool has_unions;
    PolicyRef root; /* its namespace is NULL unless the caller holds `root` */
    AclSources sources;
};

/* A path within `ns` as rules are matched against it: from the root namespace, and with names folded as theirs are. */
Str acl_full_path(Arena *arena, const Namespace *ns, Str path);

bool acl_is_root_on(const Acl *acl, Str path);

/* What the rules with the winning pattern add up to. A path that ends in `/` is taken as a list's. */
RESULT acl_grant_on(Arena *arena, const Acl *acl, Str path, Grant *out);

/*
 * Takes the next group off `rest`. A group is the sources whose rules compete for a path: all of them, or with policy
 * unions those of one policy.
 */
bool acl_next_group(const Acl *acl, AclSources *rest, AclSources *out);

/* The rules of a group that have the best pattern for the path. A path that ends in `/` is taken as a list's. */
RESULT acl_find_winners(Arena *arena, AclSources group, Time now, Str path, AclSources *out);

typedef struct {
    PolicyRef policy;
    const Rule *rule;
    bool wins;
} AclMatch;

typedef struct {
    AclMatch *items;
    size_t count;
    size_t capacity;
} AclMatches;

/* Every rule in force that matches the path. One that ends in `/` is taken as a list's. */
RESULT acl_find_matches(Arena *arena, const Acl *acl, Str path, AclMatches *out);

Json *acl_describe_rule(Arena *arena, const Rule *rule);
