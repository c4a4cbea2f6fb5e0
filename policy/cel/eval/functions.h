/* Operators and functions. Each overload is a row in a table, which serves both the checker and the evaluator. */
#pragma once

#include "policy/cel/eval/run.h"

#define MAX_ARGUMENTS 4

/* The arguments, a method's target first, are of the overload's kinds. What is inside a list or map is not checked. */
typedef struct {
    Run *run;
    const Node *node;
    int variant;
    size_t count;
    CelValue args[MAX_ARGUMENTS];
} Call;

typedef enum {
    GLOBAL, /* f(a, b) */
    METHOD, /* a.f(b) */
    EITHER,
} CallStyle;

/* A call pays for scanning its string and bytes arguments once; the function pays for any further work. */
struct Overload {
    const char *name;
    CallStyle style;
    const CelType *parameters[MAX_ARGUMENTS];
    const CelType *result;
    CelValue (*function)(const Call *call);
    int variant;        /* tells the rows that share a function apart */
    bool takes_pattern; /* the second argument is a regular expression */
};

/* Each ends with a row of zeroes. */
extern const Overload CEL_OPERATORS[], CEL_CONVERSIONS[], CEL_STRING_FUNCTIONS[], CEL_FORMAT_FUNCTIONS[],
    CEL_LIST_FUNCTIONS[], CEL_MATH_FUNCTIONS[], CEL_TIME_FUNCTIONS[], CEL_OPTIONAL_FUNCTIONS[], CEL_REGEX_FUNCTIONS[],
    CEL_ENCODER_FUNCTIONS[], CEL_EMAIL_FUNCTIONS[];
/* All of them, then NULL. */
extern const Overload *const CEL_FUNCTION_TABLES[];

/* Type parameters, of kind CEL_DYN: within one row, each stands for one type. */
extern const CelType CEL_A, CEL_B;
extern const CelType CEL_ORDERED; /* one that `<` takes */

extern const CelType CEL_LIST_OF_A, CEL_LIST_OF_ORDERED, CEL_LIST_OF_DYN, CEL_MAP_OF_A_B, CEL_OPTIONAL_A, CEL_TYPE_TYPE;

/* Short names for the tables. */
#define T_A (&CEL_A)
#define T_BOOL (&CEL_BOOL_TYPE)
#define T_BYTES (&CEL_BYTES_TYPE)
#define T_DOUBLE (&CEL_DOUBLE_TYPE)
#define T_DURATION (&CEL_DURATION_TYPE)
#define T_DYN (&CEL_DYN_TYPE)
#define T_INT (&CEL_INT_TYPE)
#define T_LIST (&CEL_LIST_OF_A)
#define T_MAP (&CEL_MAP_OF_A_B)
#define T_OPTIONAL (&CEL_OPTIONAL_A)
#define T_ORDERED (&CEL_ORDERED)
#define T_STRING (&CEL_STRING_TYPE)
#define T_STRINGS (&CEL_STRING_LIST_TYPE)
#define T_TIMESTAMP (&CEL_TIMESTAMP_TYPE)
#define T_UINT (&CEL_UINT_TYPE)

/* Sets the call's `overloads`. */
RESULT cel_find_overloads(Arena *arena, Node *call);
/* Whether there is a function of this name, whatever its arguments. */
bool cel_is_function(Str name);
/* "space.name" if there is such a function, or else the empty string. */
Str cel_find_namespaced(Str space, Str name);

/* Returns its first argument. */
CelValue cel_identity(const Call *call);

/* A null, bool, int, uint, timestamp or duration as text. */
Str cel_scalar_text(Run *run, const CelValue *value, bool in_utc);

/* A list that grows in the run's arena. All zeroes is empty. */
typedef struct {
    CelValue *items;
    size_t count;
    size_t capacity;
} ListBuilder;

bool cel_push(Run *run, ListBuilder *list, CelValue item);

/* An optional last argument that says how often to do something: no limit if it is negative or left out. */
static inline uint64_t cel_count_limit(const Call *call, size_t index)
{
    return call->count > index && call->args[index].integer >= 0 ? call->args[index].natural : UINT64_MAX;
}

/* The map with every key as a string, in the order of those. Keys may then repeat: it is only for writing out. */
CelValue cel_sorted_entries(Run *run, const CelValue *map);
