/* Finds the type of each node, and refuses what is surely wrong. After the first refusal every type is dyn. */
#include <stdarg.h>

#include "policy/cel/check/types.h"

typedef struct {
    Arena *arena;
    const CelProgram *program;
    const CelType *locals[CEL_MAX_DEPTH];
    Result result;
} Checker;

static const CelType NULL_TYPE = {.kind = CEL_NULL};

static const CelType *const LITERAL_TYPES[] = {
    [CEL_NULL] = &NULL_TYPE, [CEL_BOOL] = T_BOOL,     [CEL_INT] = T_INT,     [CEL_UINT] = T_UINT,
    [CEL_DOUBLE] = T_DOUBLE, [CEL_STRING] = T_STRING, [CEL_BYTES] = T_BYTES,
};

static const CelType *check(Checker *checker, const Node *node);

PRINTF_LIKE(3, 4) static const CelType *refuse(Checker *checker, const Node *node, const char *format, ...)
{
    if (failed(checker->result))
        return T_DYN;
    va_list arguments;
    va_start(arguments, format);
    const Str cause = str_vformat(checker->arena, format, arguments);
    va_end(arguments);
    checker->result = cel_fail_at(checker->program->main_expression->text, node->offset, "%s", cause.ptr);
    return T_DYN;
}

static const char *text_of(const Checker *checker, const CelType *type)
{
    return cel_type_text(checker->arena, type);
}

static const CelType *refuse_undeclared(Checker *checker, const Node *node)
{
    return refuse(checker, node, "undeclared reference to '%.*s' (in container '')", NAME_ARG(node->name));
}

static const CelType *refuse_overload(Checker *checker, const Node *node, const CelType *const *types, size_t count)
{
    const size_t first = node->method ? 1 : 0;
    Buf text = buf_new(checker->arena);
    buf_format(&text, "%s%s(", node->method ? text_of(checker, types[0]) : "", node->method ? "." : "");
    for (size_t i = first; i < count; i++)
        buf_format(&text, "%s%s", i > first ? ", " : "", text_of(checker, types[i]));
    return refuse(checker, node, "found no matching overload for '%.*s' applied to '%s)'", NAME_ARG(node->name),
                  buf_str(&text).ptr);
}

static const CelType *container_of(const Checker *checker, CelKind kind, const CelType *item)
{
    return cel_container_type(checker->arena, kind, NULL, item);
}

/* The type of a node that must be of a kind, or dyn. */
static const CelType *expect(Checker *checker, const Node *node, CelKind kind)
{
    const CelType *type = check(checker, node);
    if (type->kind == kind || type->kind == CEL_DYN)
        return type;
    return refuse(checker, node, "expected type '%s' but found '%s'", cel_kind_name(kind), text_of(checker, type));
}

static const CelType *item_of(const CelType *container)
{
    return container->item != NULL ? container->item : T_DYN;
}

/* The type of a name or a dotted name, or NULL if it is neither bound nor a type's. */
static const CelType *type_of_reference(const Checker *checker, const Node *node)
{
    const CelEnvironment *environment = checker->program->main_expression->environment;
    const Slot slot = node->index != NO_INDEX ? checker->program->main_bindings[node->index] : NO_SLOT;
    if (slot != NO_SLOT)
        return slot < environment->input_count ? environment->inputs[slot].type : T_DYN;
    return node->constant.kind == CEL_TYPE ? &CEL_TYPE_TYPE : NULL;
}

static const CelType *type_of_field(Checker *checker, const Node *node, const CelType *container)
{
    if (container->kind == CEL_DYN || container->kind == CEL_MAP)
        return item_of(container);
    if (container->kind != CEL_MESSAGE)
        return refuse(checker, node, "type '%s' does not support field selection", text_of(checker, container));
    const uint32_t index = cel_find_field(container, node->name);
    if (index == NO_INDEX)
        return refuse(checker, node, "undefined field '%.*s'", NAME_ARG(node->name));
    return container->fields[index].type;
}

static const CelType *type_of_item(Checker *checker, const Node *node, const CelType *container)
{
    const CelType *types[] = {container, check(checker, node->children[1])};
    const CelType *key = container->kind == CEL_LIST ? T_INT : container->key;
    if (container->kind != CEL_DYN && (key == NULL || cel_unify(checker->arena, key, types[1]) == NULL))
        return refuse_overload(checker, node, types, COUNT_OF(types));
    return item_of(container);
}

static const CelType *check_access(Checker *checker, const Node *node)
{
    const CelType *whole = type_of_reference(checker, node);
    if (whole != NULL || node->kind == NODE_NAME)
        return whole != NULL ? whole : refuse_undeclared(checker, node);

    const CelType *operand = check(checker, node->children[0]);
    const CelType *container = operand->kind == CEL_OPTIONAL ? operand->item : operand;
    const CelType *part =
        node->kind == NODE_INDEX ? type_of_item(checker, node, container) : type_of_field(checker, node, container);
    if (node->kind == NODE_HAS)
        return T_BOOL;
    return node->optional || operand->kind == CEL_OPTIONAL ? container_of(checker, CEL_OPTIONAL, part) : part;
}

static const CelType *check_call(Checker *checker, const Node *node)
{
    const CelType **arguments = ARENA_ARRAY(checker->arena, const CelType *, node->count);
    if (arguments == NULL)
        return T_DYN;
    for (size_t i = 0; i < node->count; i++)
        arguments[i] = check(checker, node->children[i]);
    if (node->overloads[0] == NULL && !cel_is_function(node->name))
        return refuse_undeclared(checker, node);

    const CelType *result = NULL;
    for (const Overload *const *row = node->overloads; *row != NULL; row++) {
        const CelType *candidate = cel_apply(checker->arena, *row, arguments, node->count);
        if (candidate != NULL)
            result = result == NULL || result == candidate ? candidate : T_DYN;
    }
    return result != NULL ? result : refuse_overload(checker, node, arguments, node->count);
}

static const CelType *check_logic(Checker *checker, const Node *node)
{
    for (size_t i = 0; i < node->count; i++)
        expect(checker, node->children[i], CEL_BOOL);
    return T_BOOL;
}

static const CelType *check_conditional(Checker *checker, const Node *node)
{
    for (size_t i = 0; i < node->count; i++) {
        if (i % 2 == 0 && i + 1 < node->count)
            expect(checker, node->children[i], CEL_BOOL);
        else
            check(checker, node->children[i]);
    }
    return T_DYN;
}

static const CelType *check_entry(Checker *checker, const Node *node)
{
    const Node *value = node->children[0];
    return node->optional ? item_of(expect(checker, value, CEL_OPTIONAL)) : check(checker, value);
}

/* The type of every `stride`th child from `first` on; dyn if they differ. */
static const CelType *check_alike(Checker *checker, const Node *node, size_t first, size_t stride)
{
    const CelType *common = NULL;
    for (size_t i = first; i < node->count; i += stride) {
        const CelType *type = check(checker, node->children[i]);
        common = common != NULL ? cel_unify(checker->arena, common, type) : type;
        if (common == NULL)
            common = T_DYN;
    }
    return common != NULL ? common : T_DYN;
}

static const CelType *check_map(Checker *checker, const Node *node)
{
    const CelType *key = check_alike(checker, node, 0, 2);
    return cel_container_type(checker->arena, CEL_MAP, key, check_alike(checker, node, 1, 2));
}

static const CelType *check_message(Checker *checker, const Node *node)
{
    if (node->message == NULL)
        return refuse_undeclared(checker, node);
    for (size_t i = 0; i < node->count; i++) {
        const Node *entry = node->children[i];
        const CelType *given = check(checker, entry);
        const CelType *wanted = type_of_field(checker, entry, node->message);
        if (cel_unify(checker->arena, wanted, given) == NULL)
            return refuse(checker, entry, "expected type of field '%.*s' is '%s' but provided type is '%s'",
                          NAME_ARG(entry->name), text_of(checker, wanted), text_of(checker, given));
    }
    const CelType *yields = cel_literal_type(node->message);
    return cel_is_nullable(yields->kind) ? yields : T_DYN; /* a wrapper is a scalar that may also be null */
}

static const CelType *check_fallback(Checker *checker, const Node *node)
{
    static const Overload OR_ELSE = {"or", METHOD, {T_OPTIONAL, T_OPTIONAL}, T_OPTIONAL};
    static const Overload OR_VALUE = {"orValue", METHOD, {T_OPTIONAL, T_A}, T_A};
    const CelType *types[2];
    types[0] = check(checker, node->children[0]);
    types[1] = check(checker, node->children[1]);
    const CelType *result = cel_apply(checker->arena, node->kind == NODE_OR_ELSE ? &OR_ELSE : &OR_VALUE, types, 2);
    return result != NULL ? result : refuse_overload(checker, node, types, 2);
}

static const CelType *check_opt_map(Checker *checker, const Node *node)
{
    checker->locals[node->index] = item_of(expect(checker, node->children[0], CEL_OPTIONAL));
    check(checker, node->children[1]);
    return T_DYN; /* in OpenBao it is a `?:` */
}

static const CelType *check_loop(Checker *checker, const Node *node)
{
    const CelType *range = check(checker, node->children[0]);
    if (range->kind != CEL_LIST && range->kind != CEL_MAP && range->kind != CEL_DYN)
        return refuse(checker, node->children[0],
                      "expression of type '%s' cannot be range of a comprehension (must be list, map, or dynamic)",
                      text_of(checker, range));
    checker->locals[node->index] = range->kind == CEL_MAP ? range->key : item_of(range);

    const bool has_result = node->kind == NODE_TRANSFORM || node->kind == NODE_SORT_BY;
    if (!has_result || node->count == 3)
        expect(checker, node->children[1], CEL_BOOL);
    const CelType *result = has_result ? check(checker, node->children[node->count - 1]) : T_BOOL;
    if (node->kind == NODE_FILTER || node->kind == NODE_SORT_BY)
        return container_of(checker, CEL_LIST, checker->locals[node->index]);
    return node->kind == NODE_TRANSFORM ? container_of(checker, CEL_LIST, result) : T_BOOL;
}

static const CelType *check(Checker *checker, const Node *node)
{
    if (failed(checker->result))
        return T_DYN;
    switch (node->kind) {
    case NODE_LITERAL:
        return LITERAL_TYPES[node->constant.kind];
    case NODE_LOCAL:
        return checker->locals[node->index];
    case NODE_NAME:
    case NODE_SELECT:
    case NODE_HAS:
    case NODE_INDEX:
        return check_access(checker, node);
    case NODE_CALL:
        return check_call(checker, node);
    case NODE_AND:
    case NODE_OR:
        return check_logic(checker, node);
    case NODE_CONDITIONAL:
        return check_conditional(checker, node);
    case NODE_LIST:
        return container_of(checker, CEL_LIST, check_alike(checker, node, 0, 1));
    case NODE_MAP:
        return check_map(checker, node);
    case NODE_MESSAGE:
        return check_message(checker, node);
    case NODE_ENTRY:
        return check_entry(checker, node);
    case NODE_OR_ELSE:
    case NODE_OR_VALUE:
        return check_fallback(checker, node);
    case NODE_OPT_MAP:
    case NODE_OPT_FLAT_MAP:
        return check_opt_map(checker, node);
    default:
        return check_loop(checker, node);
    }
}

Result cel_check(Arena *scratch, const CelProgram *program)
{
    Checker checker = {.arena = scratch, .program = program};
    check(&checker, program->main_expression->root);
    GUARD(arena_check(scratch));
    return checker.result;
}
