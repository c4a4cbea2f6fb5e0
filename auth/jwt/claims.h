/* Checking and reading the claims of a verified token. Failures are ERR_INVALID, and quote no claim's value. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"

#define DEFAULT_CLOCK_SKEW_LEEWAY 60
#define DEFAULT_LIFETIME_LEEWAY 150

/* What a role of either kind asks of the registered claims. What is empty is not checked. Leeways are in seconds. */
typedef struct {
    Str subject;
    StrList audiences;
    int64_t clock_skew_leeway;
    int64_t expiration_leeway; /* the lifetime of a token without `exp` */
    int64_t not_before_leeway; /* how long before `exp` a token without `nbf` and `iat` starts */
} ClaimRules;

/* The rules in a role's document, which they borrow from. There a leeway of 0 is the default, and less is none. */
ClaimRules claim_rules_of_role(Arena *arena, const Json *role);

/* Checks the types of the registered claims, then issuer, subject, audience and times. */
RESULT claims_check_registered(const Json *claims, Str issuer, const ClaimRules *rules, Time now);

/* The claim of that name, or, if `name` starts with `/`, at that JSON pointer. NULL if it is absent or null. */
const Json *claims_find(Arena *arena, const Json *claims, Str name);

/* Each member of `bound` names a claim. That claim, or an item of it, must match the value or one of its items. */
RESULT claims_check_bound(Arena *arena, const Json *claims, const Json *bound, bool as_globs);

/* Adds to `metadata` each claim that a member of `mappings` names, under the member's value. */
RESULT claims_map(Arena *arena, const Json *claims, const Json *mappings, Json *metadata);

/* The names in a claim that is a string or a list of strings, without empty ones. `what` they are is for errors. */
RESULT claims_names(Arena *arena, const Json *claims, Str name, const char *what, StrList *out);

/* A claim that may be one value or a list, as a list: how many items, and each of them. */
size_t claim_count(const Json *claim);
const Json *claim_at(const Json *claim, size_t index);
