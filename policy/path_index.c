/*
 * Each pattern is a folder in storage, with a row for each policy that has it. A path alone does not tell which
 * patterns match it, so the index also keeps the shapes of those with wildcards: `kv/+/ab*` has the shape `./+/2*`. A
 * path fits a shape in one way at most, so a search lists one folder for each shape, however many policies there are.
 */
#include "policy/path_index.h"

#include "api/records/areas.h"
#include "base/encoding.h"

/* A pattern whose shape finds no room is filed under ANY_PATH. Shapes are never removed, so it stays there. Both
 * limits decide what is stored: never change them. */
#define MAX_SHAPES 128
#define MAX_SHAPE_BYTES 128
#define ANY_PATH STR("*")
#define HEAD_RECORD STR("head")

typedef struct {
    View view;
    StrList shapes;
    bool is_stored;
    bool is_complete; /* every policy has its rows */
} Index;

static RESULT read_index(Txn *txn, const Namespace *ns, Index *out)
{
    *out = (Index){.view = view_of_area(txn, ns, AREA_POLICY_INDEX)};
    const Json *head = NULL;
    GUARD(VIEW_GET(out->view, &FLAT_JSON_RECORD, HEAD_RECORD, &head));
    out->shapes = json_get_strings(txn_arena(txn), head, "shapes");
    out->is_stored = head != NULL;
    out->is_complete = json_get_bool(head, "complete");
    if (out->is_stored)
        return OK;
    StrList some;
    GUARD(view_list_some(view_of_area(txn, ns, AREA_POLICIES), STR_EMPTY, 1, &some));
    out->is_complete = some.count == 0;
    return OK;
}

static RESULT schedule_indexing(View view, Str after)
{
    const Task task = {txn_now(view.txn), view.ns, str_of(INDEX_POLICIES_TASK.name), after};
    return task_queue_add(view.txn, &task);
}

static RESULT save_head(Index *index)
{
    if (!index->is_stored && !index->is_complete)
        GUARD(schedule_indexing(index->view, STR_EMPTY));
    index->is_stored = true;
    Json *head = json_new_object(txn_arena(index->view.txn));
    json_set_strings(head, "shapes", index->shapes);
    json_set_bool(head, "complete", index->is_complete);
    return view_put(index->view, &FLAT_JSON_RECORD, HEAD_RECORD, head);
}

static Str shape_of(Arena *arena, const Pattern *pattern)
{
    Buf shape = buf_new(arena);
    Str segment;
    for (Str rest = pattern->stem; str_cut(rest, '/', &segment, &rest);)
        buf_add(&shape, str_is(segment, "+") ? STR("+/") : STR("./"));
    if (pattern->is_glob)
        buf_format(&shape, "%zu*", segment.len);
    else
        buf_add(&shape, str_is(segment, "+") ? STR("+") : STR("."));
    return buf_str(&shape);
}

/* The one pattern of this shape that matches the path. False if there is none. */
static bool fit_shape(Arena *arena, Str shape, Str path, Str *out)
{
    Buf pattern = buf_new(arena);
    for (bool shape_goes_on = true; shape_goes_on;) {
        Str part;
        Str segment;
        int64_t length = 0;
        shape_goes_on = str_cut(shape, '/', &part, &shape);
        const bool path_goes_on = str_cut(path, '/', &segment, &path);
        if (str_to_int(str_without_suffix(part, STR("*")), &length)) {
            if (segment.len < (size_t)length)
                return false;
            buf_add(&pattern, str_slice(segment, 0, (size_t)length));
            buf_add_byte(&pattern, '*');
        } else if (shape_goes_on == path_goes_on) {
            buf_add(&pattern, str_is(part, "+") ? part : segment);
            buf_add(&pattern, shape_goes_on ? STR("/") : STR_EMPTY);
        } else {
            return false;
        }
    }
    *out = buf_str(&pattern);
    return true;
}

static Str file_pattern(Index *index, const Pattern *pattern)
{
    Arena *arena = txn_arena(index->view.txn);
    if (pattern_is_exact(pattern))
        return pattern->stem;
    const Str shape = shape_of(arena, pattern);
    if (!strlist_has(index->shapes, shape)) {
        if (index->shapes.count == MAX_SHAPES || shape.len > MAX_SHAPE_BYTES)
            return ANY_PATH;
        strlist_add(arena, &index->shapes, shape);
    }
    return pattern_text(arena, pattern);
}

/* The patterns that a policy is filed under, sorted. Their shapes are added to the index. */
static StrList file_policy(Index *index, const Policy *policy)
{
    Arena *arena = txn_arena(index->view.txn);
    StrList patterns = {0};
    for (size_t i = 0; policy != NULL && i < policy->rules.fixed.count; i++)
        strlist_add(arena, &patterns, file_pattern(index, &policy->rules.fixed.rules[i].pattern));
    for (size_t i = 0; policy != NULL && i < policy->rules.templated_count; i++) {
        const Pattern wide = template_widen(arena, policy->rules.templated[i].pattern.stem, policy->allowance);
        strlist_add(arena, &patterns, file_pattern(index, &wide));
    }
    strlist_sort_unique(&patterns);
    return patterns;
}

/* By hash, since a pattern may be longer than a record's name. */
static Str folder_of(View view, Str pattern)
{
    Arena *arena = txn_arena(view.txn);
    uint8_t hash[NAME_HASH_SIZE];
    name_hash(view.ns->hash_key, str_concat(arena, STR("\0pattern\0"), pattern), hash);
    return str_concat(arena, hex_encode(arena, str_bytes(hash, sizeof hash)), STR("/"));
}

static RESULT update_rows(Index *index, Str name, const Policy *before, const Policy *after)
{
    const View view = index->view;
    Arena *arena = txn_arena(view.txn);
    const size_t shape_count = index->shapes.count;
    const StrList old = file_policy(index, before);
    const StrList new = file_policy(index, after);
    const StrList removed = strlist_difference(arena, old, new);
    const StrList added = index->is_complete ? strlist_difference(arena, new, old) : new;
    const Str leaf = base64_encode_vartime(arena, name, BASE64_URL);
    STRLIST_EACH (pattern, removed)
        GUARD(view_delete(view, &FLAT_JSON_RECORD, str_concat(arena, folder_of(view, *pattern), leaf)));
    STRLIST_EACH (pattern, added)
        GUARD(view_put(view, &FLAT_JSON_RECORD, str_concat(arena, folder_of(view, *pattern), leaf), json_new_null()));
    return index->is_stored && index->shapes.count == shape_count ? OK : save_head(index);
}

RESULT policy_index_update(Txn *txn, const Namespace *ns, Str name, const Policy *before, const Policy *after)
{
    Index index;
    GUARD(read_index(txn, ns, &index));
    return update_rows(&index, name, before, after);
}

static RESULT add_filed_names(View view, Str pattern, StrList *names)
{
    Arena *arena = txn_arena(view.txn);
    StrList leaves;
    GUARD(view_list_some(view, folder_of(view, pattern), SIZE_MAX, &leaves));
    STRLIST_EACH (leaf, leaves) {
        Str name;
        ENSURE(base64_decode_vartime(arena, *leaf, BASE64_URL, &name), ERR_INTERNAL,
               "the index of policies is damaged");
        strlist_add(arena, names, name);
    }
    return OK;
}

RESULT policy_index_find(Txn *txn, const Namespace *ns, Str path, StrList *names)
{
    Arena *arena = txn_arena(txn);
    Index index;
    GUARD(read_index(txn, ns, &index));
    if (!index.is_complete) {
        StrList all;
        GUARD(policy_list(txn, ns, STR_EMPTY, &all));
        strlist_add_all(arena, names, all);
        return index.is_stored ? OK : save_head(&index);
    }
    GUARD(add_filed_names(index.view, path, names));
    GUARD(add_filed_names(index.view, ANY_PATH, names));
    STRLIST_EACH (shape, index.shapes) {
        Str pattern;
        if (fit_shape(arena, *shape, path, &pattern))
            GUARD(add_filed_names(index.view, pattern, names));
    }
    return OK;
}

/* The subject is the last name that is done. A policy that is written meanwhile adds its own rows. */
static RESULT index_policies(Txn *txn, const Task *task, UNUSED bool *again)
{
    Index index;
    StrList names;
    GUARD(read_index(txn, task->ns, &index));
    GUARD(policy_list(txn, task->ns, STR_EMPTY, &names));
    const size_t enough_writes = txn_mark(txn).writes + SWEEP_STEP_ROWS;
    STRLIST_EACH (name, names) {
        if (str_compare(*name, task->subject) <= 0)
            continue;
        const Policy *policy = NULL;
        GUARD(policy_get_stored(txn, task->ns, *name, &policy));
        GUARD(update_rows(&index, *name, NULL, policy));
        if (txn_mark(txn).writes >= enough_writes)
            return schedule_indexing(index.view, *name);
    }
    index.is_complete = true;
    return save_head(&index);
}

const TaskKind INDEX_POLICIES_TASK = {.name = "index-policies", .run = index_policies};
