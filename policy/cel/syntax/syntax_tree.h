/* What an expression is compiled to. The parser builds the tree; the resolver then expands macros and binds names. */
#pragma once

#include "policy/cel/cel.h"

typedef enum {
    NODE_LITERAL,
    NODE_NAME,        /* an input, a variable or a type */
    NODE_LOCAL,       /* a macro's variable */
    NODE_SELECT,      /* operand */
    NODE_HAS,         /* operand */
    NODE_INDEX,       /* operand, key */
    NODE_CALL,        /* the arguments, after the target of a method */
    NODE_AND,         /* two terms or more */
    NODE_OR,          /* two terms or more */
    NODE_CONDITIONAL, /* test, result, test, result ..., and the result if all are false */
    NODE_LIST,        /* items, each a NODE_ENTRY if it is optional */
    NODE_MAP,         /* key, NODE_ENTRY, key, NODE_ENTRY ... */
    NODE_MESSAGE,     /* a NODE_ENTRY for each field */
    NODE_ENTRY,       /* value */
    NODE_OR_ELSE,     /* optional, another optional */
    NODE_OR_VALUE,    /* optional, plain value */
    /* Macros with a variable. Their children are the range and then the body. */
    NODE_ALL,
    NODE_EXISTS,
    NODE_EXISTS_ONE,
    NODE_FILTER,
    NODE_TRANSFORM, /* `map`, which may have a filter before its body */
    NODE_SORT_BY,
    NODE_OPT_MAP,
    NODE_OPT_FLAT_MAP,
} NodeKind;

#define NO_INDEX UINT32_MAX

typedef struct Node Node;
typedef struct Overload Overload;
typedef struct Regex Regex;

struct Node {
    NodeKind kind;
    uint32_t offset; /* in the text */
    /* Of a name, or a selection that may be part of a dotted name: its row in `references`. Of a macro and its
     * variable: which local. Of a message's entry: which field. NO_INDEX if there is none. */
    uint32_t index;
    uint8_t height; /* 0 for a leaf */
    bool optional;  /* written with `?` */
    bool method;    /* a call with a target */
    bool rooted;    /* a name with a leading dot, which no macro's variable hides */
    Node **children;
    size_t count;
    Str name; /* of the identifier, field, function or message */
    union {
        /* A literal; the type that a name means unless it is bound; a list of literals. Otherwise a null. */
        CelValue constant;
        const CelType *message; /* NULL if unknown */
        struct {
            const Overload **overloads; /* those with this name and number of arguments, then NULL */
            const Regex *regex;         /* the pattern, if it is a sound literal */
        };
    };
};

struct CelExpression {
    const CelEnvironment *environment;
    Str text;
    Node *root;
    StrList references; /* the names that a program may bind */
    uint32_t local_count;
};

/* A run keeps the inputs and then the variables in an array of slots. */
typedef uint16_t Slot;
#define NO_SLOT UINT16_MAX

struct CelProgram {
    CelVariable *variables;
    size_t count;
    const CelExpression *main_expression;
    Slot *bindings;      /* for every reference of every variable in turn, then those of the main expression */
    Slot *main_bindings; /* where the latter start */
    uint32_t local_count;
};

/* Sets `root`, given `text`. */
RESULT cel_parse(Arena *arena, CelExpression *expression);
/* Completes a parsed expression. */
RESULT cel_resolve(Arena *arena, CelExpression *expression);

/* Fails with ERR_INVALID and the line and column of `offset` before the cause. */
RESULT cel_fail_at(Str text, size_t offset, const char *format, ...) PRINTF_LIKE(3, 4);

/* The two arguments of a "%.*s" that quotes a name, which may be of any length. */
#define NAME_ARG(name) STR_ARG(str_slice(name, 0, 100))

/* Whether the node is a name, or plain selections from one, short enough to be the name of one thing: `a.b.c`. */
bool cel_is_dotted_name(const Node *node);
/* Such a node's parts, joined by dots. */
Str cel_dotted_name(Arena *arena, const Node *node);
