/* What a rule says about the paths that it matches, and how several rules for one pattern add up. */
#pragma once

#include "api/routes/request.h"
#include "base/strmap.h"
#include "base/template/template.h"

typedef enum {
    CAN_CREATE = 1 << 0,
    CAN_DELETE = 1 << 1,
    CAN_LIST = 1 << 2,
    CAN_READ = 1 << 3,
    CAN_SUDO = 1 << 4,
    CAN_UPDATE = 1 << 5,
    CAN_PATCH = 1 << 6,
    CAN_SCAN = 1 << 7,
    CAN_NOTHING = 1 << 8, /* `deny`: it stands alone, and nothing can be added to it */
    CAN_CHECK_EXISTENCE = 1 << 9,
} Capability;

/* Conditions on a request. All zeroes sets none. */
typedef struct {
    StrMap allowed; /* from a lower-case name or "*" to a JSON array of values; an empty one stands for any value */
    StrMap denied;
    StrList required;
    Duration min_wrap_ttl;
    Duration max_wrap_ttl;
    int64_t pagination_limit;
    const Template *key_filter; /* gives the path on which a list's key is judged */
} Constraints;

typedef struct {
    unsigned capabilities;
    Constraints *constraints; /* NULL in most rules */
} Grant;

/* 0 for an unknown name. */
unsigned capability_named(Str name);
/* 0 for an operation that no capability stands for. */
unsigned capability_for(Operation operation);
/* The names of the capabilities, sorted. */
StrList capability_list(Arena *arena, unsigned capabilities);
/* The same in OpenBao's order, and `deny` if there are none. */
StrList capability_names(Arena *arena, unsigned capabilities);

/* Adds values to those of a parameter in `allowed` or `denied`. They are borrowed. */
RESULT constraints_add_values(Arena *arena, StrMap *parameters, Str name, const Json *values);

/* Adds `more` to `sum`, which starts as all zeroes and shares nothing that it changes. */
RESULT grant_add(Arena *arena, Grant *sum, const Grant *more);

/* Whether a request meets the grant's constraints. For a list, `data` may be replaced by a copy with a new `limit`. */
MUST_USE bool grant_admits(Arena *arena, const Grant *grant, Operation operation, Duration wrap_ttl, const Json **data);
