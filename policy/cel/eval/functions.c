/* Finds the overloads of a function in the library's tables, and calls the one that takes the arguments. */
#include "policy/cel/eval/functions.h"

const CelType CEL_A = {.kind = CEL_DYN, .name = "A"};
const CelType CEL_B = {.kind = CEL_DYN, .name = "B"};
const CelType CEL_ORDERED = {.kind = CEL_DYN, .name = "ordered"};
const CelType CEL_LIST_OF_A = CEL_LIST_OF(&CEL_A);
const CelType CEL_LIST_OF_ORDERED = CEL_LIST_OF(&CEL_ORDERED);
const CelType CEL_LIST_OF_DYN = CEL_LIST_OF(&CEL_DYN_TYPE);
const CelType CEL_MAP_OF_A_B = CEL_MAP_OF(&CEL_A, &CEL_B);
const CelType CEL_OPTIONAL_A = {.kind = CEL_OPTIONAL, .item = &CEL_A};
const CelType CEL_TYPE_TYPE = {.kind = CEL_TYPE};

const Overload *const CEL_FUNCTION_TABLES[] = {
    CEL_OPERATORS,       CEL_CONVERSIONS,       CEL_STRING_FUNCTIONS, CEL_FORMAT_FUNCTIONS,
    CEL_LIST_FUNCTIONS,  CEL_MATH_FUNCTIONS,    CEL_TIME_FUNCTIONS,   CEL_OPTIONAL_FUNCTIONS,
    CEL_REGEX_FUNCTIONS, CEL_ENCODER_FUNCTIONS, CEL_EMAIL_FUNCTIONS,  NULL,
};

/* A place among the rows of all tables. All zeroes is the start. */
typedef struct {
    size_t table;
    size_t row;
} Cursor;

/* The next row whose name starts with `prefix`, which is not empty, or NULL. */
static const Overload *next_row(Cursor *cursor, Str prefix)
{
    for (; CEL_FUNCTION_TABLES[cursor->table] != NULL; *cursor = (Cursor){cursor->table + 1, 0}) {
        for (const Overload *row; (row = &CEL_FUNCTION_TABLES[cursor->table][cursor->row++])->name != NULL;) {
            if (row->name[0] == prefix.ptr[0] && strncmp(row->name, prefix.ptr, prefix.len) == 0)
                return row;
        }
    }
    return NULL;
}

static bool suits(const Overload *row, const Node *call)
{
    size_t count = 0;
    while (count < MAX_ARGUMENTS && row->parameters[count] != NULL)
        count++;
    return str_is(call->name, row->name) && count == call->count && row->style != (call->method ? GLOBAL : METHOD);
}

Result cel_find_overloads(Arena *arena, Node *call)
{
    size_t count = 0;
    Cursor cursor = {0};
    for (const Overload *row; (row = next_row(&cursor, call->name)) != NULL;)
        count += suits(row, call);
    call->overloads = ARENA_ARRAY(arena, const Overload *, count + 1);
    ENSURE_ALLOCATED(call->overloads);

    cursor = (Cursor){0};
    const Overload **next = call->overloads;
    for (const Overload *row; (row = next_row(&cursor, call->name)) != NULL;) {
        if (suits(row, call))
            *next++ = row;
    }
    return OK;
}

bool cel_is_function(Str name)
{
    Cursor cursor = {0};
    for (const Overload *row; (row = next_row(&cursor, name)) != NULL;) {
        if (str_is(name, row->name))
            return true;
    }
    return false;
}

Str cel_find_namespaced(Str space, Str name)
{
    Cursor cursor = {0};
    for (const Overload *row; (row = next_row(&cursor, space)) != NULL;) {
        if (row->name[space.len] == '.' && str_is(name, row->name + space.len + 1))
            return str_of(row->name);
    }
    return STR_EMPTY;
}

CelValue cel_identity(const Call *call)
{
    return call->args[0];
}

static bool accepts(const Overload *row, const Call *call)
{
    for (size_t i = 0; i < call->count; i++) {
        const CelKind wanted = row->parameters[i]->kind;
        if (wanted != call->args[i].kind && wanted != CEL_DYN)
            return false;
    }
    return true;
}

static CelValue no_overload(Run *run, const Node *node, const CelValue *args, size_t count)
{
    if (strchr("_-!@", node->name.ptr[0]) != NULL)
        return CEL_NO_OVERLOAD;
    if (count == 0)
        return cel_error(run, "no such overload: %.*s", NAME_ARG(node->name));
    Buf types = buf_new(run->arena);
    for (size_t i = 0; i < count; i++) {
        cel_append(run, &types, i > 0 ? STR(", ") : STR_EMPTY);
        cel_append(run, &types, str_of(cel_type_name(args[i])));
    }
    return cel_error(run, "no such overload: %.*s(%s)", NAME_ARG(node->name), buf_str(&types).ptr);
}

static CelValue dispatch(Call *call)
{
    size_t bytes = 0;
    for (size_t i = 0; i < call->count; i++) {
        if (call->args[i].kind == CEL_STRING || call->args[i].kind == CEL_BYTES)
            bytes += call->args[i].text.len;
    }
    /* Functions whose result is about the size of their arguments rely on this check of memory. */
    if (!cel_spend(call->run, bytes / BYTES_PER_STEP) || !cel_has_room(call->run, 0))
        return CEL_STOPPED;

    for (const Overload *const *row = call->node->overloads; *row != NULL; row++) {
        if (accepts(*row, call)) {
            call->variant = (*row)->variant;
            return (*row)->function(call);
        }
    }
    return no_overload(call->run, call->node, call->args, call->count);
}

CelValue cel_eval_call(Run *run, const Node *node)
{
    if (node->overloads[0] == NULL)
        return no_overload(run, node, NULL, 0);
    Call call;
    call.run = run;
    call.node = node;
    call.count = node->count;
    for (size_t i = 0; i < node->count; i++) {
        call.args[i] = cel_eval(run, node->children[i]);
        if (call.args[i].kind == CEL_ERROR)
            return call.args[i];
    }
    return dispatch(&call);
}
