/* Folders over records. A folder exists while something lies in it, and has a marker in the folder above. */
#include "api/records/view.h"

#include "api/records/record.h"
#include "base/encoding.h"

const RecordType JSON_RECORD = {0};
const RecordType FLAT_JSON_RECORD = {.flat = true};

static bool is_folder(Str name)
{
    return str_ends(name, STR("/"));
}

static bool is_record_name(Str name)
{
    return name.len > 0 && !is_folder(name);
}

static RESULT whole_name(View view, Str name, Str *out)
{
    *out = view.prefix.len > 0 ? str_concat(txn_arena(view.txn), view.prefix, name) : name;
    return arena_check(txn_arena(view.txn));
}

static RESULT whole_folder(View view, Str folder, Str *out)
{
    ENSURE(folder.len == 0 || is_folder(folder), ERR_INTERNAL, "a folder's name lacks its slash");
    return whole_name(view, folder, out);
}

static RESULT has_marker(View view, Str folder, bool *out)
{
    const void *marker = NULL;
    GUARD(record_get(view, &JSON_RECORD, folder, &marker));
    *out = marker != NULL;
    return OK;
}

static RESULT mark_folders(View view, Str folder)
{
    for (bool marked = false; folder.len > 0; folder = record_folder(folder)) {
        GUARD(has_marker(view, folder, &marked));
        if (marked)
            break;
        GUARD(record_put(view, &JSON_RECORD, folder, json_new_null()));
    }
    return OK;
}

static RESULT unmark_empty_folders(View view, Str folder)
{
    for (bool was_marked = true; folder.len > 0 && was_marked; folder = record_folder(folder)) {
        bool has_rows = false;
        GUARD(record_folder_has_rows(view, folder, &has_rows));
        if (has_rows)
            break;
        GUARD(record_delete(view, folder, &was_marked));
    }
    return OK;
}

Result view_peek(View view, const RecordType *type, Str name, Arena *holder, const void **out)
{
    *out = NULL;
    if (!is_record_name(name))
        return OK;
    GUARD(whole_name(view, name, &name));
    return record_peek(view, type, name, holder, out);
}

Result view_get(View view, const RecordType *type, Str name, const void **out)
{
    return view_peek(view, type, name, NULL, out);
}

Result view_put(View view, const RecordType *type, Str name, const Json *document)
{
    ENSURE(is_record_name(name), ERR_INVALID, "a name cannot be empty or end in '/'");
    GUARD(whole_name(view, name, &name));
    GUARD(record_put(view, type, name, document));
    return type->flat ? OK : mark_folders(view, record_folder(name));
}

Result view_delete(View view, const RecordType *type, Str name)
{
    if (!is_record_name(name))
        return OK;
    GUARD(whole_name(view, name, &name));
    bool existed = false;
    GUARD(record_delete(view, name, type->flat ? NULL : &existed));
    return !existed ? OK : unmark_empty_folders(view, record_folder(name));
}

Result view_has_folder(View view, Str folder, bool *out)
{
    GUARD(whole_folder(view, folder, &folder));
    return has_marker(view, folder, out);
}

Result view_list_next(View view, Str folder, Str *cursor, size_t limit, StrList *out)
{
    Arena *arena = txn_arena(view.txn);
    GUARD(whole_folder(view, folder, &folder));
    Str after = STR_EMPTY;
    ENSURE(cursor->len == 0 || hex_decode(arena, *cursor, &after), ERR_INTERNAL, "a cursor is damaged");
    Rows rows;
    GUARD(record_rows(view, folder, after, limit, &rows));
    *out = (StrList){0};
    for (size_t i = 0; i < rows.count; i++) {
        Str leaf;
        GUARD(record_leaf(view, rows.items[i], &leaf));
        strlist_add(arena, out, leaf);
    }
    *cursor =
        rows.count == limit ? hex_encode(arena, str_from(rows.items[limit - 1].key, FOLDER_PREFIX_SIZE)) : STR_EMPTY;
    return arena_check(arena);
}

Result view_list_some(View view, Str folder, size_t limit, StrList *out)
{
    return view_list_next(view, folder, &STR_EMPTY, limit, out);
}

Result view_list(View view, Str folder, StrList *out)
{
    GUARD(whole_folder(view, folder, &folder));
    return record_names(view, folder, out);
}

typedef struct {
    View view;
    Str top;
    size_t limit;
    StrList records; /* like `folders`, relative to `top` */
    StrList folders;
} Walk;

/* Depth first, which is the order of whole names. `after` is relative to `folder`. */
static RESULT walk_folder(Walk *walk, Str folder, Str after)
{
    Arena *arena = txn_arena(walk->view.txn);
    StrList leaves;
    GUARD(view_list(walk->view, str_concat(arena, walk->top, folder), &leaves));
    strlist_add(arena, &walk->folders, folder);
    size_t at = strlist_first_after(leaves, after);
    if (at > 0 && is_folder(leaves.items[at - 1]) && str_starts(after, leaves.items[at - 1])) {
        const Str begun = leaves.items[at - 1];
        GUARD(walk_folder(walk, str_concat(arena, folder, begun), str_from(after, begun.len)));
    }
    for (; at < leaves.count && walk->records.count < walk->limit; at++) {
        const Str name = str_concat(arena, folder, leaves.items[at]);
        if (is_folder(name))
            GUARD(walk_folder(walk, name, STR_EMPTY));
        else
            strlist_add(arena, &walk->records, name);
    }
    return arena_check(arena);
}

Result view_scan_after(View view, Str folder, Str after, size_t limit, StrList *out)
{
    Walk walk = {view, folder, limit};
    GUARD(walk_folder(&walk, STR_EMPTY, after));
    *out = walk.records;
    return OK;
}

Result view_scan(View view, Str folder, StrList *out)
{
    return view_scan_after(view, folder, STR_EMPTY, SIZE_MAX, out);
}

typedef struct {
    ViewVisit visit;
    void *context;
} DocumentVisit;

static RESULT visit_document(void *context, Arena *scratch, Str leaf, Str text)
{
    const DocumentVisit *call = context;
    const Json *document = NULL;
    GUARD(record_parse(scratch, text, &document));
    GUARD(call->visit(call->context, scratch, leaf, document));
    return arena_check(scratch);
}

Result view_each(View view, Str folder, ViewVisit visit, void *context)
{
    GUARD(whole_folder(view, folder, &folder));
    return record_each(view, folder, visit_document, &(DocumentVisit){visit, context});
}

Result view_delete_folder(View view, Str folder)
{
    Arena *arena = txn_arena(view.txn);
    Walk walk = {view, folder, SIZE_MAX};
    GUARD(walk_folder(&walk, STR_EMPTY, STR_EMPTY));
    if (walk.records.count == 0)
        return OK;
    strlist_add_all(arena, &walk.records, walk.folders);
    GUARD(whole_folder(view, folder, &folder));
    STRLIST_EACH (name, walk.records)
        GUARD(record_delete(view, str_concat(arena, folder, *name), NULL));
    return unmark_empty_folders(view, record_folder(folder));
}
