/* Selection, indexing and has(). Once an operand is optional, so is all that is selected from it. */
#include <math.h>

#include "policy/cel/eval/run.h"

typedef enum {
    FOUND,
    FOUND_DEFAULT, /* a message's field that is not set */
    MISSING,
    REFUSED, /* not even `?` excuses it */
} Outcome;

static Outcome look_in_list(const CelValue *list, const CelValue *key, CelValue *out)
{
    if (!cel_is_number(key->kind) || (key->kind == CEL_DOUBLE && key->real != trunc(key->real))) {
        *out = CEL_ERROR_OF("unsupported index type or value in list");
        return REFUSED;
    }
    uint64_t index = key->natural; /* a negative int is past any end */
    if (key->kind == CEL_DOUBLE)
        index = key->real >= 0 && key->real < (double)list->list.count ? (uint64_t)key->real : UINT64_MAX;
    if (index >= list->list.count)
        return MISSING;
    *out = list->list.items[index];
    return FOUND;
}

static Outcome look_in_message(const CelValue *message, const CelValue *key, CelValue *out)
{
    const uint32_t index = key->kind == CEL_STRING ? cel_find_field(message->message.type, key->text) : NO_INDEX;
    if (index == NO_INDEX) {
        *out = CEL_ERROR_OF("no such field");
        return REFUSED;
    }
    *out = cel_field(*message, index);
    if (out->kind != CEL_NULL)
        return FOUND;
    *out = cel_default_value(message->message.type->fields[index].type);
    return FOUND_DEFAULT;
}

static Outcome look_up(Run *run, const CelValue *container, const CelValue *key, CelValue *out)
{
    if (!cel_may_be_key(key->kind) && key->kind != CEL_DOUBLE) {
        *out = CEL_ERROR_OF("unsupported key type");
        return REFUSED;
    }
    if (container->kind == CEL_LIST)
        return look_in_list(container, key, out);
    if (container->kind == CEL_MESSAGE)
        return look_in_message(container, key, out);
    const CelEntry *entry = container->kind == CEL_MAP ? cel_map_find(run, container, key) : NULL;
    if (entry == NULL)
        return MISSING;
    *out = entry->value;
    return FOUND;
}

/* A key is named only if the expression spells it out: any other may have come from an input. */
static CelValue missing(Run *run, const Node *node, const CelValue *container, const CelValue *key)
{
    if (container->kind == CEL_LIST)
        return CEL_ERROR_OF("index out of bounds");
    if (key->kind == CEL_STRING && (node->kind == NODE_SELECT || node->children[1]->kind == NODE_LITERAL))
        return cel_error(run, "no such key: %.*s", NAME_ARG(key->text));
    return CEL_ERROR_OF("no such key");
}

static CelValue take_part(Run *run, const Node *node, const CelValue *operand, const CelValue *key)
{
    const CelValue *container = operand->kind == CEL_OPTIONAL ? operand->optional : operand;
    CelValue found = {0};
    const Outcome outcome = container != NULL ? look_up(run, container, key, &found) : MISSING;
    if (outcome == REFUSED)
        return found;
    if (node->kind == NODE_HAS)
        return cel_bool(outcome == FOUND);
    if (node->optional || operand->kind == CEL_OPTIONAL)
        return outcome == FOUND ? cel_some(run, &found) : cel_optional(NULL);
    return outcome == MISSING ? missing(run, node, operand, key) : found;
}

CelValue cel_eval_field(Run *run, const Node *node)
{
    if (node->index != NO_INDEX && run->bindings[node->index] != NO_SLOT)
        return run->slots[run->bindings[node->index]];
    if (node->constant.kind == CEL_TYPE)
        return node->constant;
    const CelValue operand = cel_eval(run, node->children[0]);
    const CelValue key = cel_string(node->name);
    if (operand.kind == CEL_ERROR)
        return operand;
    return take_part(run, node, &operand, &key);
}

CelValue cel_eval_index(Run *run, const Node *node)
{
    const CelValue operand = cel_eval(run, node->children[0]);
    if (operand.kind == CEL_ERROR || (operand.kind == CEL_OPTIONAL && operand.optional == NULL))
        return operand;
    const CelValue key = cel_eval(run, node->children[1]);
    if (key.kind == CEL_ERROR)
        return key;
    return take_part(run, node, &operand, &key);
}
