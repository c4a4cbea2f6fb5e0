/* One run of a program: its bindings, its limits, and the parts of the evaluator.
 *
 * Errors are values here, since `&&`, `||` and two of the macros can absorb them. Passing a limit is final instead:
 * whatever is evaluated afterwards is an error at once, and the run fails whatever its result. */
#pragma once

#include "policy/cel/syntax/syntax_tree.h"
#include "policy/cel/value.h"

#define BYTES_PER_STEP 16 /* of text that is scanned or copied */

typedef struct RegexMatcher RegexMatcher;

typedef struct {
    Arena *arena;
    int64_t steps_left;     /* negative once the run has passed any limit */
    const char *stopped_by; /* which, unless it was the cost */
    size_t memory_ceiling;  /* of the arena's size */
    unsigned value_depth;   /* how far inside a value the run is looking */
    const CelValue *slots;
    const Slot *bindings; /* of the expression being evaluated */
    CelValue *locals;
    RegexMatcher *matcher; /* made at the first match */
} Run;

/* Limits (run.c). What returns false or NULL has stopped the run, and its caller gives up with CEL_STOPPED. */

#define CEL_ERROR_OF(literal) ((CelValue){.kind = CEL_ERROR, .text = STR_INIT(literal)})
#define CEL_STOPPED CEL_ERROR_OF("stopped")
#define CEL_NO_OVERLOAD CEL_ERROR_OF("no such overload")
#define CEL_OVERFLOW CEL_ERROR_OF("integer overflow")
#define CEL_UNSIGNED_OVERFLOW CEL_ERROR_OF("unsigned integer overflow")

static inline bool cel_spend(Run *run, size_t steps)
{
    run->steps_left -= (int64_t)steps;
    return run->steps_left >= 0;
}

/* Stops the run for a reason other than its cost. Returns false. */
bool cel_stop(Run *run, const char *cause);

/* Whether the run may allocate that much more. */
bool cel_has_room(Run *run, size_t bytes);
MUST_USE void *cel_alloc(Run *run, size_t count, size_t size);
#define CEL_ARRAY(run, Type, count) ((Type *)cel_alloc(run, count, sizeof(Type)))
/* Adds to a buffer of the run's arena, at the run's cost. */
bool cel_append(Run *run, Buf *out, Str text);

/* Before looking into a value's parts; if it succeeds, cel_ascend follows. */
MUST_USE bool cel_descend(Run *run);

static inline void cel_ascend(Run *run)
{
    run->value_depth--;
}

/* An error value. Its text must not hold a value from the inputs. */
CelValue cel_error(Run *run, const char *format, ...) PRINTF_LIKE(2, 3);
/* An optional with a copy of `*value`. An error is passed on. */
CelValue cel_some(Run *run, const CelValue *value);

/* The error of a value that is of the wrong kind for its place: itself, if it is one. */
static inline CelValue cel_type_mismatch(const CelValue *value)
{
    return value->kind == CEL_ERROR ? *value : CEL_NO_OVERLOAD;
}

/* Evaluating nodes */

typedef CelValue Evaluator(Run *run, const Node *node);
Evaluator cel_eval;
Evaluator cel_eval_field, cel_eval_index; /* field_access.c */
Evaluator cel_eval_call;                  /* functions.c */
Evaluator cel_eval_message;               /* message.c */
Evaluator cel_eval_quantifier, cel_eval_exists_one, cel_eval_collect, cel_eval_sort_by, cel_eval_opt_map; /* macros.c */

/* Evaluates a part of a list, map or message. False if there is none to add: then `*out` is an error, or an optional
 * that is empty. */
bool cel_eval_entry(Run *run, const Node *node, CelValue *out);

/* Folds one more term into a run of `||` (which `decisive` true ends) or `&&`. True if that settles the result. */
bool cel_fold_logic(CelValue *result, const CelValue *term, bool decisive);

/* Comparing (compare.c) */

typedef enum {
    ORDER_LESS,
    ORDER_SAME,
    ORDER_GREATER,
    ORDER_NAN,
    ORDER_NONE, /* the kinds have no order between them */
} Order;

Order cel_compare(Run *run, const CelValue *a, const CelValue *b);
bool cel_equal(Run *run, const CelValue *a, const CelValue *b);
bool cel_list_has(Run *run, const CelValue *list, const CelValue *item);
/* The entry with an equal key, or NULL. */
const CelEntry *cel_map_find(Run *run, const CelValue *map, const CelValue *key);
/* Sorts by keys that are all of one ordered kind. */
MUST_USE bool cel_sort_entries(Run *run, CelEntry *entries, size_t count);
/* Sorts the entries and lists their values. An error unless the keys are all of one ordered kind. */
CelValue cel_sort(Run *run, CelEntry *entries, size_t count);

/* Messages (message.c) */

/* The field's row, or NO_INDEX. */
uint32_t cel_find_field(const CelType *message, Str name);
/* What a field reads as while it is not set. */
CelValue cel_default_value(const CelType *type);
/* google.protobuf.Duration and the like, or NULL. Their literals yield plain values, of cel_literal_type. */
const CelType *cel_well_known_message(Str name);
const CelType *cel_literal_type(const CelType *message);
