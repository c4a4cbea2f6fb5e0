/* Reasoning about types, for the checker. Dyn fits everywhere, so it is the answer wherever there is doubt. */
#pragma once

#include "policy/cel/eval/functions.h"

/* A list or an optional of `item`, or a map from `key`, which is NULL otherwise. */
const CelType *cel_container_type(Arena *arena, CelKind kind, const CelType *key, const CelType *item);

/* The more general of two types that one value could both have, or NULL. */
const CelType *cel_unify(Arena *arena, const CelType *a, const CelType *b);

/* The overload's result for arguments of these types, or NULL if it does not take them. */
const CelType *cel_apply(Arena *arena, const Overload *overload, const CelType *const *arguments, size_t count);

/* For messages: "list(string)". */
const char *cel_type_text(Arena *arena, const CelType *type);
