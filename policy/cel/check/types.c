#include "policy/cel/check/types.h"

#define MAX_TYPE_DEPTH 6 /* each link in a chain of macros could otherwise double a type */

/* What an overload's type parameters stand for so far; NULL while it is open. */
typedef struct {
    const CelType *a; /* and CEL_ORDERED, which no row uses beside it */
    const CelType *b;
} Parameters;

static size_t depth_of(const CelType *type)
{
    if (type == NULL)
        return 0;
    const size_t key = depth_of(type->key);
    const size_t item = depth_of(type->item);
    return 1 + (key > item ? key : item);
}

const CelType *cel_container_type(Arena *arena, CelKind kind, const CelType *key, const CelType *item)
{
    CelType *type = ARENA_NEW(arena, CelType);
    if (type == NULL)
        return T_DYN;
    type->kind = kind;
    type->key = depth_of(key) > 1 ? T_DYN : key;
    type->item = depth_of(item) >= MAX_TYPE_DEPTH ? T_DYN : item;
    return type;
}

const CelType *cel_unify(Arena *arena, const CelType *a, const CelType *b)
{
    if (a->kind == CEL_DYN || b->kind == CEL_DYN)
        return T_DYN;
    if (a->kind == CEL_NULL || b->kind == CEL_NULL) {
        const CelType *other = a->kind == CEL_NULL ? b : a;
        return other->kind == CEL_NULL || other->kind == CEL_OPTIONAL || cel_is_nullable(other->kind) ? other : NULL;
    }
    if (a->kind != b->kind || (a->kind == CEL_MESSAGE && a != b))
        return NULL;
    if (a->item == NULL || a == b)
        return a;
    const CelType *key = a->kind == CEL_MAP ? cel_unify(arena, a->key, b->key) : NULL;
    const CelType *item = cel_unify(arena, a->item, b->item);
    if (item == NULL || (a->kind == CEL_MAP && key == NULL))
        return NULL;
    return key == a->key && item == a->item ? a : cel_container_type(arena, a->kind, key, item);
}

static const CelType **parameter_of(Parameters *parameters, const CelType *type)
{
    if (type == &CEL_B)
        return &parameters->b;
    return type == &CEL_A || type == &CEL_ORDERED ? &parameters->a : NULL;
}

static bool fits(Arena *arena, Parameters *parameters, const CelType *wanted, const CelType *given)
{
    const CelType **parameter = parameter_of(parameters, wanted);
    if (parameter != NULL) {
        *parameter = *parameter != NULL ? cel_unify(arena, *parameter, given) : given;
        return *parameter != NULL && (wanted != &CEL_ORDERED || given->kind == CEL_DYN || cel_is_ordered(given->kind));
    }
    if (wanted->item == NULL)
        return cel_unify(arena, wanted, given) != NULL;
    if (given->kind != CEL_DYN && given->kind != wanted->kind)
        return false;
    const bool known = given->kind != CEL_DYN;
    return fits(arena, parameters, wanted->item, known ? given->item : T_DYN) &&
           (wanted->key == NULL || fits(arena, parameters, wanted->key, known ? given->key : T_DYN));
}

/* No overload's result is a map. */
static const CelType *substitute(Arena *arena, Parameters *parameters, const CelType *type)
{
    const CelType **parameter = parameter_of(parameters, type);
    if (parameter != NULL)
        return *parameter != NULL ? *parameter : T_DYN;
    if (type->item == NULL)
        return type;
    return cel_container_type(arena, type->kind, NULL, substitute(arena, parameters, type->item));
}

const CelType *cel_apply(Arena *arena, const Overload *overload, const CelType *const *arguments, size_t count)
{
    Parameters parameters = {0};
    for (size_t i = 0; i < count; i++) {
        if (!fits(arena, &parameters, overload->parameters[i], arguments[i]))
            return NULL;
    }
    return substitute(arena, &parameters, overload->result);
}

const char *cel_type_text(Arena *arena, const CelType *type)
{
    switch (type->kind) {
    case CEL_NULL:
        return "null";
    case CEL_TIMESTAMP:
        return "timestamp";
    case CEL_DURATION:
        return "duration";
    case CEL_MESSAGE:
        return type->name;
    case CEL_MAP:
        return str_format(arena, "map(%s, %s)", cel_type_text(arena, type->key), cel_type_text(arena, type->item)).ptr;
    case CEL_LIST:
    case CEL_OPTIONAL:
        return str_format(arena, "%s(%s)", cel_kind_name(type->kind), cel_type_text(arena, type->item)).ptr;
    default:
        return cel_kind_name(type->kind);
    }
}
