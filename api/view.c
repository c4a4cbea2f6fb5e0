/* Folders over records. A folder exists while something lies in it, and has a marker in the folder above. */
#include "api/view.h"

#include "api/record.h"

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
        Rows left;
        GUARD(record_rows(view, folder, 1, &left));
        if (left.count > 0)
            break;
        GUARD(record_delete(view, folder, &was_marked));
    }
    return OK;
}

Result view_get(View view, const RecordType *type, Str name, const void **out)
{
    *out = NULL;
    if (!is_record_name(name))
        return OK;
    GUARD(whole_name(view, name, &name));
    return record_get(view, type, name, out);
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

Result view_list_some(View view, Str folder, size_t limit, StrList *out)
{
    GUARD(whole_folder(view, folder, &folder));
    Rows rows;
    GUARD(record_rows(view, folder, limit, &rows));
    *out = (StrList){0};
    for (size_t i = 0; i < rows.count; i++) {
        Str leaf;
        GUARD(record_leaf(view, rows.items[i], &leaf));
        strlist_add(txn_arena(view.txn), out, leaf);
    }
    return arena_check(txn_arena(view.txn));
}

Result view_list(View view, Str folder, StrList *out)
{
    GUARD(view_list_some(view, folder, SIZE_MAX, out));
    strlist_sort(out);
    return OK;
}

/* The records and the folders at any depth below a folder, relative to it. `folders` starts with the empty name. */
static RESULT walk(View view, Str top, StrList *records, StrList *folders)
{
    Arena *arena = txn_arena(view.txn);
    strlist_add(arena, folders, STR_EMPTY);
    for (size_t i = 0; i < folders->count; i++) {
        const Str folder = folders->items[i];
        StrList leaves;
        GUARD(view_list_some(view, str_concat(arena, top, folder), SIZE_MAX, &leaves));
        STRLIST_EACH (leaf, leaves)
            strlist_add(arena, is_folder(*leaf) ? folders : records, str_concat(arena, folder, *leaf));
    }
    return arena_check(arena);
}

Result view_scan(View view, Str folder, StrList *out)
{
    StrList folders = {0};
    *out = (StrList){0};
    GUARD(walk(view, folder, out, &folders));
    strlist_sort(out);
    return OK;
}

Result view_delete_folder(View view, Str folder)
{
    Arena *arena = txn_arena(view.txn);
    StrList names = {0};
    StrList folders = {0};
    GUARD(walk(view, folder, &names, &folders));
    if (names.count == 0)
        return OK;
    strlist_add_all(arena, &names, folders);
    GUARD(whole_folder(view, folder, &folder));
    STRLIST_EACH (name, names)
        GUARD(record_delete(view, str_concat(arena, folder, *name), NULL));
    return unmark_empty_folders(view, record_folder(folder));
}

Result view_require_mounted(View view, Str accessor, const Mount **out)
{
    const Host *host = txn_host(view.txn);
    const Namespace *ns = NULL;
    const Mount *mount = NULL;
    GUARD(host->namespace_by_id(view.txn, view.ns->id, &ns));
    if (ns != NULL)
        GUARD(host->mount_by_accessor(view.txn, ns, accessor, &mount));
    ENSURE(mount != NULL && mount->area == view.area, ERR_INVALID, "the mount is gone, or not yet committed");
    if (out != NULL)
        *out = mount;
    return OK;
}
