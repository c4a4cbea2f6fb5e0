/* The macros that bind a variable: loops over a list's items or a map's keys, and the like for optionals. */
#include "policy/cel/eval/run.h"

/* Evaluates the range. False, leaving an error in its place, unless it is a list or a map. */
static bool open_range(Run *run, const Node *node, CelValue *range)
{
    *range = cel_eval(run, node->children[0]);
    if (range->kind == CEL_LIST || range->kind == CEL_MAP)
        return true;
    if (range->kind != CEL_ERROR)
        *range = cel_error(run, "got '%s', expected iterable type", cel_type_name(*range));
    return false;
}

static size_t range_size(const CelValue *range)
{
    return range->kind == CEL_LIST ? range->list.count : range->map.count;
}

/* Sets the macro's variable for one iteration. False once the loop is over. */
static bool bind_iteration(Run *run, const Node *node, const CelValue *range, size_t iteration)
{
    if (iteration >= range_size(range) || run->steps_left < 0)
        return false;
    run->locals[node->index] =
        range->kind == CEL_LIST ? range->list.items[iteration] : range->map.entries[iteration].key;
    return true;
}

CelValue cel_eval_quantifier(Run *run, const Node *node)
{
    CelValue range;
    if (!open_range(run, node, &range))
        return range;
    const bool decisive = node->kind == NODE_EXISTS;
    CelValue result = cel_bool(!decisive);
    for (size_t i = 0; bind_iteration(run, node, &range, i); i++) {
        const CelValue term = cel_eval(run, node->children[1]);
        if (cel_fold_logic(&result, &term, decisive))
            break;
    }
    return result;
}

CelValue cel_eval_exists_one(Run *run, const Node *node)
{
    CelValue range;
    if (!open_range(run, node, &range))
        return range;
    size_t count = 0;
    for (size_t i = 0; bind_iteration(run, node, &range, i); i++) {
        const CelValue term = cel_eval(run, node->children[1]);
        if (term.kind != CEL_BOOL)
            return cel_type_mismatch(&term);
        count += term.truth;
    }
    return cel_bool(count == 1);
}

CelValue cel_eval_collect(Run *run, const Node *node)
{
    CelValue range;
    if (!open_range(run, node, &range))
        return range;
    const Node *filter = node->kind == NODE_FILTER || node->count == 3 ? node->children[1] : NULL;
    const Node *transform = node->kind == NODE_TRANSFORM ? node->children[node->count - 1] : NULL;
    CelValue *items = CEL_ARRAY(run, CelValue, range_size(&range));
    if (items == NULL)
        return CEL_STOPPED;

    size_t count = 0;
    for (size_t i = 0; bind_iteration(run, node, &range, i); i++) {
        CelValue *item = &items[count];
        if (filter != NULL) {
            *item = cel_eval(run, filter);
            if (item->kind != CEL_BOOL)
                return cel_type_mismatch(item);
            if (!item->truth)
                continue;
        }
        *item = transform != NULL ? cel_eval(run, transform) : run->locals[node->index];
        if (item->kind == CEL_ERROR)
            return *item;
        count++;
    }
    return cel_list(items, count);
}

CelValue cel_eval_sort_by(Run *run, const Node *node)
{
    const CelValue range = cel_eval(run, node->children[0]);
    if (range.kind != CEL_LIST)
        return cel_type_mismatch(&range);
    CelEntry *entries = CEL_ARRAY(run, CelEntry, range.list.count);
    if (entries == NULL)
        return CEL_STOPPED;
    for (size_t i = 0; bind_iteration(run, node, &range, i); i++) {
        entries[i].value = range.list.items[i];
        entries[i].key = cel_eval(run, node->children[1]);
        if (entries[i].key.kind == CEL_ERROR)
            return entries[i].key;
    }
    return cel_sort(run, entries, range.list.count);
}

CelValue cel_eval_opt_map(Run *run, const Node *node)
{
    CelValue value = cel_eval(run, node->children[0]);
    if (value.kind != CEL_OPTIONAL)
        return cel_type_mismatch(&value);
    if (value.optional == NULL)
        return value;
    run->locals[node->index] = *value.optional;
    value = cel_eval(run, node->children[1]);
    return node->kind == NODE_OPT_MAP ? cel_some(run, &value) : value;
}
