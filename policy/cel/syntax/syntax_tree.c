#include "policy/cel/syntax/syntax_tree.h"

#include <stdarg.h>
#include <stdio.h>

#include "policy/cel/value.h"

#define MAX_NAME_PARTS 8

Result cel_fail_at(Str text, size_t offset, const char *format, ...)
{
    char cause[512];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);

    size_t line = 1;
    Str before = str_slice(text, 0, offset);
    for (Str done, rest; str_cut(before, '\n', &done, &rest); before = rest)
        line++;
    return FAIL(ERR_INVALID, "ERROR: <input>:%zu:%zu: %s", line, cel_count_code_points(before) + 1, cause);
}

bool cel_is_dotted_name(const Node *node)
{
    if (node->height >= MAX_NAME_PARTS)
        return false;
    while (node->kind == NODE_SELECT && !node->optional)
        node = node->children[0];
    return node->kind == NODE_NAME;
}

Str cel_dotted_name(Arena *arena, const Node *node)
{
    if (node->kind == NODE_NAME)
        return node->name;
    const Str start = cel_dotted_name(arena, node->children[0]);
    return str_format(arena, "%.*s.%.*s", STR_ARG(start), STR_ARG(node->name));
}

Result cel_compile(Arena *arena, const CelEnvironment *environment, Str text, const CelExpression **out)
{
    if (text.len > CEL_MAX_LENGTH)
        return cel_fail_at(text, 0, "expression is longer than %d bytes", CEL_MAX_LENGTH);
    if (!str_is_utf8(text))
        return cel_fail_at(text, 0, "expression is not valid UTF-8");

    CelExpression *expression = ARENA_NEW(arena, CelExpression);
    ENSURE_ALLOCATED(expression);
    expression->environment = environment;
    expression->text = str_copy(arena, text);
    GUARD(cel_parse(arena, expression));
    GUARD(cel_resolve(arena, expression));
    *out = expression;
    return arena_check(arena);
}
