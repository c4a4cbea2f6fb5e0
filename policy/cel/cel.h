/* The Common Expression Language: compiling expressions, joining them into programs, checking and running those.
 *
 * Expressions and programs never change once made, so any number of threads may run the same one without a lock.
 * Messages may name identifiers and literal keys of the expression, but never a value that came from an input. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"

#define CEL_MAX_LENGTH 100000         /* bytes of one expression */
#define CEL_MAX_DEPTH 250             /* of an expression's tree, and of the values that it looks into */
#define CEL_MAX_VARIABLES 1000        /* of one program */
#define CEL_MAX_PROGRAM_LENGTH 262144 /* bytes of all its expressions: for the embedder to check before it compiles */
#define CEL_MAX_COST 1000000          /* steps of one run, all of its variables included */
#define CEL_MAX_MEMORY ((size_t)16 << 20) /* bytes allocated by one run */

typedef enum {
    CEL_NULL,
    CEL_BOOL,
    CEL_INT,
    CEL_UINT,
    CEL_DOUBLE,
    CEL_STRING,
    CEL_BYTES,
    CEL_LIST,
    CEL_MAP,
    CEL_TIMESTAMP,
    CEL_DURATION,
    CEL_TYPE,
    CEL_OPTIONAL,
    CEL_MESSAGE,
    CEL_DYN,   /* of types only: any value */
    CEL_ERROR, /* of values only, and never of one that a run hands back */
} CelKind;

/* Types, which the embedder declares as constant tables:
 *
 *     static const CelField ALIAS_FIELDS[] = {
 *         [ALIAS_NAME] = {"name", &CEL_STRING_TYPE},
 *         [ALIAS_METADATA] = {"metadata", &CEL_STRING_MAP_TYPE},
 *     };
 *     static const CelType ALIAS = CEL_MESSAGE_OF("logical.Alias", ALIAS_FIELDS);
 *     static const CelType ALIASES = CEL_LIST_OF(&ALIAS);
 */

typedef struct CelType CelType;

typedef struct {
    const char *name;
    const CelType *type;
} CelField;

struct CelType {
    CelKind kind;
    bool narrow;         /* an int or uint that must fit in 32 bits */
    const CelType *key;  /* of a map */
    const CelType *item; /* of a list, a map or an optional */
    const char *name;    /* of a message, in full */
    const CelField *fields;
    size_t field_count;
};

// clang-format off
#define CEL_LIST_OF(item_type) {.kind = CEL_LIST, .item = (item_type)}
#define CEL_MAP_OF(key_type, item_type) {.kind = CEL_MAP, .key = (key_type), .item = (item_type)}
#define CEL_MESSAGE_OF(full_name, table) \
    {.kind = CEL_MESSAGE, .name = (full_name), .fields = (table), .field_count = COUNT_OF(table)}
// clang-format on

extern const CelType CEL_DYN_TYPE, CEL_BOOL_TYPE, CEL_INT_TYPE, CEL_INT32_TYPE, CEL_UINT_TYPE, CEL_UINT32_TYPE,
    CEL_DOUBLE_TYPE, CEL_STRING_TYPE, CEL_BYTES_TYPE, CEL_TIMESTAMP_TYPE, CEL_DURATION_TYPE;
extern const CelType CEL_STRING_LIST_TYPE; /* list(string) */
extern const CelType CEL_STRING_MAP_TYPE;  /* map(string, string) */
extern const CelType CEL_OBJECT_TYPE;      /* map(string, dyn) */

/* What expressions may refer to. It must be a constant: its address tells it from others. */
typedef struct {
    const CelField *inputs; /* the names that every run binds */
    size_t input_count;
    const CelType *const *messages; /* those that expressions may construct */
    size_t message_count;
} CelEnvironment;

/* Values. They borrow from the run's arena, its inputs and its program: copy what must outlive any of these. */

typedef struct CelValue CelValue;
typedef struct CelEntry CelEntry;

struct CelValue {
    CelKind kind;
    union {
        Str text; /* a string (UTF-8), bytes, or a type's name */
        bool truth;
        int64_t integer;
        uint64_t natural; /* a uint */
        double real;
        Duration duration;
        struct {
            int64_t seconds; /* since the Unix epoch, in the years 1 to 9999 */
            int32_t nanos;   /* 0 to 999,999,999 */
            int32_t offset;  /* seconds east of UTC, as it was written; only string() shows it */
        } timestamp;
        struct {
            const CelValue *items;
            size_t count;
        } list;
        struct {
            const CelEntry *entries; /* in the order written; no key repeats */
            size_t count;
        } map;
        struct {
            const CelType *type;
            const CelValue *fields; /* read them with cel_field */
        } message;
        const CelValue *optional; /* NULL for none */
    };
};

struct CelEntry {
    CelValue key;
    CelValue value;
};

static inline CelValue cel_bool(bool truth)
{
    return (CelValue){.kind = CEL_BOOL, .truth = truth};
}

static inline CelValue cel_int(int64_t integer)
{
    return (CelValue){.kind = CEL_INT, .integer = integer};
}

static inline CelValue cel_string(Str text)
{
    return (CelValue){.kind = CEL_STRING, .text = text};
}

CelValue cel_from_time(Time time);
/* A timestamp as a Time, or the nearest one that fits. */
Time cel_to_time(CelValue timestamp);

/* The JSON as a value that borrows its strings. Every number becomes a double. */
RESULT cel_from_json(Arena *arena, const Json *json, CelValue *out);

/* The field in row `index` of the message's table. One that is set has the declared type all the way down. One that
 * is not, like any field of what is no message, is a CEL_NULL of all zeroes: it reads as false, 0 or empty. */
static inline CelValue cel_field(CelValue message, size_t index)
{
    return message.kind == CEL_MESSAGE && message.message.fields != NULL ? message.message.fields[index]
                                                                         : (CelValue){0};
}

/* The name of the value's type as CEL writes it: "int", "list", "pb.Auth". */
const char *cel_type_name(CelValue value);

/* Expressions */

typedef struct CelExpression CelExpression;

/* Parses `text`, which is copied. Unknown names and functions are left for cel_check, or fail when they are
 * evaluated. Fails with ERR_INVALID and "ERROR: <input>:LINE:COLUMN: cause". */
RESULT cel_compile(Arena *arena, const CelEnvironment *environment, Str text, const CelExpression **out);

/* The same, but everybody in the process who compiles this text gets one copy, which lives until the last of their
 * arenas is freed. Thread-safe. */
RESULT cel_compile_shared(Arena *owner, const CelEnvironment *environment, Str text, const CelExpression **out);

/* How many expressions are shared now. */
size_t cel_shared_count(void);

/* Programs */

typedef struct CelProgram CelProgram;

typedef struct {
    Str name;
    const CelExpression *expression;
} CelVariable;

/* Joins expressions of one environment, which must outlive the program; `variables` is copied, but not its names.
 * Each expression sees the inputs and the variables before it; of two with one name, the later. Fails with
 * ERR_INVALID past CEL_MAX_VARIABLES. */
RESULT cel_program_new(Arena *arena, const CelVariable *variables, size_t count, const CelExpression *main_expression,
                       const CelProgram **out);

/* What the program was made from, borrowed from it: an object with the main `expression` and, if there are any,
 * `variables`, a list of objects with `name` and `expression`. */
const Json *cel_program_source(Arena *arena, const CelProgram *program);

/* Checks the main expression for undeclared names and functions, unknown fields and mismatched types. Variables count
 * as dynamic, and the branches of `?:` may differ in type. Fails as cel_compile does. A program runs without it. */
RESULT cel_check(Arena *scratch, const CelProgram *program);

/* Evaluates the variables in order, then the main expression. `inputs` has a value for each of the environment's, in
 * its order. A result, a variable's too, that is an optional becomes its value or null, and a type becomes its name.
 * The first error, or a limit, fails the run with ERR_INVALID and the bare cause ("no such key: a"); then `*failed_in`,
 * unless it is NULL, is the variable that failed, or NULL for the main expression. */
RESULT cel_run(Arena *arena, const CelProgram *program, const CelValue *inputs, CelValue *out,
               const CelVariable **failed_in);
