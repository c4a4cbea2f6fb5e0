/* Finds the rules whose patterns match a path, in time that grows with the logarithm of their number. */
#pragma once

#include "policy/permissions.h"

#define PATTERN_MAX_PLUS_SEGMENTS 64
#define NEVER INT64_MAX

/* A segment that is `+` matches any one segment, and a last `*` any rest. Everything else is literal. */
typedef struct {
    Str stem;              /* without the last `*` */
    size_t first_wildcard; /* an offset in the stem; its length if there is no `+` segment */
    unsigned plus_segments;
    bool is_glob;
} Pattern;

typedef struct {
    Pattern pattern;
    Time expires_at; /* or NEVER */
    Grant grant;
} Rule;

/* Rules in order of their patterns, which makes the array its own index. */
typedef struct {
    const Rule *rules;
    size_t count;
} PathMatcher;

/* Borrows `text`. Fails with ERR_INVALID on `+*` or too many `+` segments. */
RESULT pattern_parse(Str text, Pattern *out);

/* Lowers the name in a path to an entity or group by name. Such names keep their capitals, so rules are written with
 * them, but the ACL sees a request's in lower case. */
Str pattern_fold_names(Arena *arena, Str text);

bool pattern_is_exact(const Pattern *pattern);

/* The pattern as it was written. */
Str pattern_text(Arena *arena, const Pattern *pattern);

/* Of two patterns that match one path, positive if `a` has priority, negative if `b` has, and 0 if they are the same.
 * Each applies from its own offset in the path, which is where its namespace's prefix ends. */
int pattern_rank(const Pattern *a, size_t a_offset, const Pattern *b, size_t b_offset);

/* Sorts the rules in place, and borrows them. */
PathMatcher path_matcher_of(Rule *rules, size_t count);

/* The best rule for the path among those in force at `now`, and others with its pattern, which may have expired. */
PathMatcher path_matcher_match(PathMatcher matcher, Str path, Time now);

/* Returns true to end a search. `rest` is what the rule's stem holds beyond the prefix. */
typedef bool (*RuleVisitor)(void *context, const Rule *rule, Str rest);

/* Visits every rule that matches the path, expired ones too. */
void path_matcher_visit_matches(PathMatcher matcher, Str path, RuleVisitor visit, void *context);

/* Visits at least every rule that matches a path starting with `prefix`. True if the visitor ended the search. */
bool path_matcher_visit_below(PathMatcher matcher, Str prefix, RuleVisitor visit, void *context);
