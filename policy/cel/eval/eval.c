/* Evaluates the syntax tree by recursion, which is bounded because the tree's height is. */
#include "policy/cel/eval/run.h"

static CelValue eval_literal(UNUSED Run *run, const Node *node)
{
    return node->constant;
}

static CelValue eval_name(Run *run, const Node *node)
{
    const Slot slot = run->bindings[node->index];
    if (slot != NO_SLOT)
        return run->slots[slot];
    if (node->constant.kind == CEL_TYPE)
        return node->constant;
    return cel_error(run, "no such attribute(s): %.*s", NAME_ARG(node->name));
}

static CelValue eval_local(Run *run, const Node *node)
{
    return run->locals[node->index];
}

bool cel_fold_logic(CelValue *result, const CelValue *term, bool decisive)
{
    if (term->kind == CEL_BOOL && term->truth == decisive) {
        *result = *term;
        return true;
    }
    if (term->kind != CEL_BOOL && result->kind == CEL_BOOL)
        *result = cel_type_mismatch(term);
    return false;
}

static CelValue eval_logic(Run *run, const Node *node)
{
    const bool decisive = node->kind == NODE_OR;
    CelValue result = cel_bool(!decisive);
    for (size_t i = 0; i < node->count; i++) {
        const CelValue term = cel_eval(run, node->children[i]);
        if (cel_fold_logic(&result, &term, decisive))
            break;
    }
    return result;
}

static CelValue eval_conditional(Run *run, const Node *node)
{
    for (size_t i = 0; i + 1 < node->count; i += 2) {
        const CelValue test = cel_eval(run, node->children[i]);
        if (test.kind != CEL_BOOL)
            return cel_type_mismatch(&test);
        if (test.truth)
            return cel_eval(run, node->children[i + 1]);
    }
    return cel_eval(run, node->children[node->count - 1]);
}

bool cel_eval_entry(Run *run, const Node *node, CelValue *out)
{
    *out = cel_eval(run, node->kind == NODE_ENTRY ? node->children[0] : node);
    if (node->kind == NODE_ENTRY && node->optional) {
        if (out->kind == CEL_OPTIONAL && out->optional == NULL)
            return false;
        *out = out->kind == CEL_OPTIONAL ? *out->optional : cel_type_mismatch(out);
    }
    return out->kind != CEL_ERROR;
}

static CelValue eval_list(Run *run, const Node *node)
{
    if (node->constant.kind == CEL_LIST)
        return node->constant;
    CelValue *items = CEL_ARRAY(run, CelValue, node->count);
    if (items == NULL)
        return CEL_STOPPED;
    size_t count = 0;
    for (size_t i = 0; i < node->count; i++) {
        if (cel_eval_entry(run, node->children[i], &items[count]))
            count++;
        else if (items[count].kind == CEL_ERROR)
            return items[count];
    }
    return cel_list(items, count);
}

static CelValue eval_map(Run *run, const Node *node)
{
    CelEntry *entries = CEL_ARRAY(run, CelEntry, node->count / 2);
    if (entries == NULL)
        return CEL_STOPPED;
    CelValue map = cel_map(entries, 0);
    for (size_t i = 0; i < node->count; i += 2) {
        CelEntry *entry = &entries[map.map.count];
        entry->key = cel_eval(run, node->children[i]);
        if (!cel_may_be_key(entry->key.kind))
            return entry->key.kind == CEL_ERROR ? entry->key : CEL_ERROR_OF("unsupported key type");
        if (!cel_eval_entry(run, node->children[i + 1], &entry->value)) {
            if (entry->value.kind == CEL_ERROR)
                return entry->value;
            continue;
        }
        /* The specification makes a repeated key an error, but stored programs may rely on OpenBao taking the last. */
        const CelEntry *earlier = cel_map_find(run, &map, &entry->key);
        if (earlier != NULL)
            entries[earlier - entries].value = entry->value;
        else
            map.map.count++;
    }
    return map;
}

static CelValue eval_fallback(Run *run, const Node *node)
{
    CelValue choice = cel_eval(run, node->children[0]);
    if (choice.kind != CEL_OPTIONAL)
        return cel_type_mismatch(&choice);
    if (choice.optional != NULL)
        return node->kind == NODE_OR_VALUE ? *choice.optional : choice;
    choice = cel_eval(run, node->children[1]);
    return node->kind == NODE_OR_VALUE || choice.kind == CEL_OPTIONAL ? choice : cel_type_mismatch(&choice);
}

static Evaluator *const EVALUATORS[] = {
    [NODE_LITERAL] = eval_literal,
    [NODE_NAME] = eval_name,
    [NODE_LOCAL] = eval_local,
    [NODE_SELECT] = cel_eval_field,
    [NODE_HAS] = cel_eval_field,
    [NODE_INDEX] = cel_eval_index,
    [NODE_CALL] = cel_eval_call,
    [NODE_AND] = eval_logic,
    [NODE_OR] = eval_logic,
    [NODE_CONDITIONAL] = eval_conditional,
    [NODE_LIST] = eval_list,
    [NODE_MAP] = eval_map,
    [NODE_MESSAGE] = cel_eval_message,
    [NODE_OR_ELSE] = eval_fallback,
    [NODE_OR_VALUE] = eval_fallback,
    [NODE_ALL] = cel_eval_quantifier,
    [NODE_EXISTS] = cel_eval_quantifier,
    [NODE_EXISTS_ONE] = cel_eval_exists_one,
    [NODE_FILTER] = cel_eval_collect,
    [NODE_TRANSFORM] = cel_eval_collect,
    [NODE_SORT_BY] = cel_eval_sort_by,
    [NODE_OPT_MAP] = cel_eval_opt_map,
    [NODE_OPT_FLAT_MAP] = cel_eval_opt_map,
};

CelValue cel_eval(Run *run, const Node *node)
{
    if (!cel_spend(run, 1))
        return CEL_STOPPED;
    return EVALUATORS[node->kind](run, node);
}
