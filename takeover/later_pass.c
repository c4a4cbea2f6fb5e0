#include "takeover/later_pass.h"

#include "api/tenancy/namespace_lookup.h"
#include "takeover/copy.h"
#include "takeover/format/go_json.h"
#include "takeover/job.h"
#include "takeover/kinds/mounts.h"
#include "takeover/kinds/namespaces.h"
#include "takeover/mount_table.h"
#include "takeover/source/change_log.h"
#include "takeover/verify.h"

/* What has changed in one namespace. */
typedef struct {
    Str uuid;
    StrMap rows; /* by whole name: those to convert again */
    bool has_changed_mounts;
    StrList children;     /* by uuid: those whose records have changed */
    StrList new_children; /* those of them that Coffer lacked */
} Changes;

typedef struct {
    Run *run;
    Arena *arena;
    NamespaceTree *tree;
    /* The namespaces that are open, from the root down. The next one often has the same parents. */
    Scope *open[NAMESPACE_MAX_DEPTH + 1];
    size_t depth;
    /* Of the namespace under way. */
    Scope *ns;
    Changes *changes;
} Pass;

#define CHANGED_ROWS_EACH(slot, changes)                                                  \
    for (const StrMapSlot *slot = (changes)->rows.slots;                                  \
         slot != NULL && slot < (changes)->rows.slots + (changes)->rows.capacity; slot++) \
        if (slot->value != NULL)

static RESULT note_parent(void *context, Str name)
{
    Pass *pass = context;
    Arena *arena = pass->run->arena;
    Str parent = STR_EMPTY;
    if (str_starts(name, STR(NAMESPACES_FOLDER)))
        (void)str_cut(str_from(name, STR(NAMESPACES_FOLDER).len), '/', &parent, &name);
    const Str uuid = str_without_prefix(name, STR(NAMESPACE_RECORDS));
    if (uuid.len == name.len || strmap_get(&pass->tree->parents, uuid) != NULL)
        return OK;
    const Str stored_parent = str_copy(arena, parent);
    GUARD(arena_check(arena));
    return strmap_put(arena, &pass->tree->parents, str_copy(arena, uuid), (void *)stored_parent.ptr);
}

static void close_below(Pass *pass, size_t depth)
{
    while (pass->depth > depth)
        scope_close(pass->open[pass->depth--]);
}

/* Sets `out` to NULL unless both OpenBao and Coffer have the namespace. One that Coffer lacks is converted whole when
 * its parent's turn comes. */
static RESULT open_namespace(Pass *pass, Str uuid, Scope **out)
{
    *out = NULL;
    Str chain[NAMESPACE_MAX_DEPTH];
    size_t length = 0;
    for (; uuid.len > 0; length++) {
        const char *parent = strmap_get(&pass->tree->parents, uuid);
        if (parent == NULL || length == NAMESPACE_MAX_DEPTH)
            return OK;
        chain[length] = uuid;
        uuid = str_of(parent);
    }
    size_t shared = 0;
    while (shared < length && shared < pass->depth && str_eq(pass->open[shared + 1]->uuid, chain[length - 1 - shared]))
        shared++;
    close_below(pass, shared);
    while (pass->depth < length) {
        SCOPED(scope_close) Scope *child = NULL;
        bool is_found = false;
        GUARD(scope_open_child(pass->open[pass->depth], chain[length - 1 - pass->depth], &child));
        if (child != NULL)
            GUARD(copy_find_child(child, &is_found));
        if (!is_found)
            return OK;
        pass->open[++pass->depth] = TAKE(child);
    }
    *out = pass->open[length];
    if (run_is_full(pass->run, true))
        GUARD(staging_flush(pass->run->staging, STR_EMPTY));
    GUARD(staging_load(pass->run->staging, (*out)->coffer_id));
    return mount_table_load(*out);
}

static RESULT note_row(UNUSED Scope *scope, Row row, void *context)
{
    Pass *pass = context;
    if (strmap_get(&pass->changes->rows, row.key) != NULL)
        return OK;
    return strmap_put(pass->arena, &pass->changes->rows, str_copy(pass->arena, row.key), pass);
}

static RESULT note_new_mount(Scope *mount, void *pass)
{
    return scope_each(mount, STR_EMPTY, note_row, pass);
}

static RESULT note_structure(void *context, Row before)
{
    Pass *pass = context;
    const Str relative = str_from(before.key, pass->ns->prefix.len);
    pass->changes->has_changed_mounts |= mount_table_has_row(relative);
    if (str_starts(relative, STR(NAMESPACE_RECORDS)))
        strlist_add(pass->arena, &pass->changes->children,
                    str_copy(pass->arena, str_from(relative, STR(NAMESPACE_RECORDS).len)));
    return OK;
}

static RESULT note_if_moved(Pass *pass, Arena *arena, const Json *earlier_entry)
{
    Scope *mount = strmap_get(&pass->ns->mounts_by_prefix, mount_entry_folder(arena, earlier_entry));
    if (mount == NULL || mount->type == NULL || str_eq(mount->mount_path, mount_entry_path(arena, earlier_entry)))
        return arena_check(arena);
    return note_new_mount(mount, pass);
}

/* A mount that has moved starts empty in Coffer, and the log has none of its rows. That Coffer has it at its new path
 * proves nothing, since a pass that was cut short may have stored only a part of it. */
static RESULT note_moved_mounts(void *context, Row before)
{
    Pass *pass = context;
    if (!before.present || !mount_table_has_row(str_from(before.key, pass->ns->prefix.len)))
        return OK;
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Str text;
    const Json *document = NULL;
    if (failed(scope_decrypt(pass->ns, arena, before, &text)) || failed(go_json_parse(arena, text, &document)))
        return arena_check(arena); /* it was never converted */
    const Json *legacy_entries = json_get(document, "entries");
    JSON_EACH_ITEM (entry, legacy_entries)
        GUARD(note_if_moved(pass, arena, entry));
    return note_if_moved(pass, arena, document);
}

/* A part that does not decrypt, or that its kind cannot make sense of, stops the takeover like an item. */
static RESULT tell_of_part(Scope *scope, Row row)
{
    for (const Kind *const *kind = KINDS; *kind != NULL && row.present; kind++) {
        if ((*kind)->part_changed != NULL && kind_applies(*kind, scope) && kind_has_part(*kind, scope, row.key))
            GUARD(job_run(&(Job){scope, row, .call = (*kind)->part_changed}, NULL));
    }
    return OK;
}

static RESULT flush_if_full(Run *run)
{
    return run_is_full(run, false) ? staging_flush(run->staging, STR_EMPTY) : OK;
}

static RESULT remove_earlier_value(void *context, Row before)
{
    Pass *pass = context;
    const Claim claim = claim_row(pass->ns, before.key);
    if (claim.type == CLAIM_PART)
        GUARD(tell_of_part(claim.scope, before));
    if (claim.type == CLAIM_ITEM && before.present) {
        SCOPED(arena_free) Arena *arena = arena_new(0);
        ENSURE_ALLOCATED(arena);
        Row now;
        GUARD(scope_get(pass->ns, arena, before.key, &now));
        GUARD(copy_remove_row(claim.scope, claim.kind, before, now));
    }
    GUARD(note_row(pass->ns, before, pass));
    return flush_if_full(pass->run);
}

typedef Result (*PresentRowVisit)(Pass *pass, Claim claim, Row row);

/* Visits the changed rows that OpenBao still has: those of one kind, or with NULL all. `visit` may add to them. */
static RESULT each_present_row(Pass *pass, const Kind *kind, PresentRowVisit visit)
{
    SCOPED(arena_free) Arena *names_arena = arena_new(0);
    ENSURE_ALLOCATED(names_arena);
    StrList names = {0};
    CHANGED_ROWS_EACH(slot, pass->changes)
    {
        if (kind == NULL || claim_row(pass->ns, slot->key).kind == kind)
            strlist_add(names_arena, &names, slot->key);
    }
    GUARD(arena_check(names_arena));
    strlist_sort(&names);
    STRLIST_EACH (name, names) {
        SCOPED(arena_free) Arena *arena = arena_new(0);
        ENSURE_ALLOCATED(arena);
        Row row;
        GUARD(scope_get(pass->ns, arena, *name, &row));
        if (row.present)
            GUARD(visit(pass, claim_row(pass->ns, *name), row));
        GUARD(flush_if_full(pass->run));
    }
    return OK;
}

static RESULT tell_of_present_part(UNUSED Pass *pass, Claim claim, Row row)
{
    return claim.type == CLAIM_PART ? tell_of_part(claim.scope, row) : OK;
}

/* The present value may have been converted before: by the copy, or by a pass that was cut short. */
static RESULT remove_present_value(Pass *pass, Claim claim, Row row)
{
    if (claim.type != CLAIM_ITEM)
        return copy_account_for_row(pass->ns, row, NULL);
    GUARD(job_forget_skipped(pass->run, row.key));
    return copy_remove_row(claim.scope, claim.kind, row, row);
}

static RESULT convert_present_value(UNUSED Pass *pass, Claim claim, Row row)
{
    return copy_convert_row(claim.scope, claim.kind, row);
}

static RESULT convert_rows(Pass *pass, bool runs_last)
{
    for (const Kind *const *kind = KINDS; *kind != NULL; kind++) {
        if ((*kind)->runs_last == runs_last && (*kind)->rows != NULL)
            GUARD(each_present_row(pass, *kind, convert_present_value));
    }
    return OK;
}

static RESULT remove_child(Item *parent, UNUSED void *context)
{
    const Json *record = NULL;
    const Namespace *child = NULL;
    if (failed(item_json(parent, &record))) /* and so it was never converted */
        return OK;
    GUARD(namespace_find_converted(parent, record, &child));
    return child != NULL ? namespace_remove(parent->txn, child) : OK;
}

static RESULT remove_deleted_child(void *context, Row before)
{
    Scope *ns = ((Pass *)context)->ns;
    const Str relative = str_from(before.key, ns->prefix.len);
    if (!before.present || !str_starts(relative, STR(NAMESPACE_RECORDS)))
        return OK;
    SCOPED(scope_close) Scope *child = NULL;
    GUARD(scope_open_child(ns, str_from(relative, STR(NAMESPACE_RECORDS).len), &child));
    return child == NULL ? job_run(&(Job){ns, before, .visit = remove_child}, NULL) : OK;
}

static RESULT update_children(Pass *pass)
{
    Changes *changes = pass->changes;
    strlist_sort_unique(&changes->children);
    if (changes->children.count > 0)
        GUARD(change_log_each(pass->run->postgres, changes->uuid, remove_deleted_child, pass));
    STRLIST_EACH (uuid, changes->children) {
        SCOPED(scope_close) Scope *child = NULL;
        bool is_new = false;
        GUARD(scope_open_child(pass->ns, *uuid, &child));
        if (child != NULL)
            GUARD(copy_child(child, &is_new));
        if (is_new)
            strlist_add(pass->arena, &changes->new_children, *uuid);
    }
    return OK;
}

static RESULT apply_changes(Pass *pass)
{
    Run *run = pass->run;
    Changes *changes = pass->changes;
    GUARD(change_log_each(run->postgres, changes->uuid, note_structure, pass));
    if (changes->has_changed_mounts) {
        GUARD(copy_mounts(pass->ns, note_new_mount, pass));
        GUARD(change_log_each(run->postgres, changes->uuid, note_moved_mounts, pass));
    }
    run->redone = &changes->rows;
    run->redone_arena = pass->arena;
    GUARD(change_log_each(run->postgres, changes->uuid, remove_earlier_value, pass));
    GUARD(each_present_row(pass, NULL, tell_of_present_part));
    run->redone = NULL;
    GUARD(each_present_row(pass, NULL, remove_present_value));
    GUARD(convert_rows(pass, false));
    return update_children(pass);
}

static RESULT convert_last_rows(Pass *pass)
{
    return convert_rows(pass, true);
}

static RESULT verify_present_value(Pass *pass, UNUSED Claim claim, Row row)
{
    return verify_row(pass->ns, row, NULL);
}

static RESULT verify_changes(Pass *pass)
{
    GUARD(verify_structure(pass->ns));
    GUARD(each_present_row(pass, NULL, verify_present_value));
    STRLIST_EACH (uuid, pass->changes->children) {
        SCOPED(scope_close) Scope *child = NULL;
        GUARD(scope_open_child(pass->ns, *uuid, &child));
        if (child != NULL)
            GUARD(strlist_has(pass->changes->new_children, *uuid) ? verify_tree(child) : verify_structure(child));
    }
    return OK;
}

static RESULT in_namespace(Pass *pass, Changes *changes, Result (*work)(Pass *pass))
{
    pass->changes = changes;
    GUARD(open_namespace(pass, changes->uuid, &pass->ns));
    if (pass->ns != NULL)
        GUARD(work(pass));
    return arena_check(pass->arena);
}

static size_t depth_of(const Pass *pass, Str uuid)
{
    size_t depth = 0;
    for (; uuid.len > 0 && depth <= NAMESPACE_MAX_DEPTH; depth++)
        uuid = str_of(strmap_get(&pass->tree->parents, uuid));
    return depth;
}

static RESULT run_pass(Pass *pass, bool verifies)
{
    Run *run = pass->run;
    if (!pass->tree->is_loaded)
        GUARD(change_log_each_namespace_record(run->postgres, true, note_parent, pass));
    pass->tree->is_loaded = true;
    GUARD(change_log_each_namespace_record(run->postgres, false, note_parent, pass));

    StrList uuids;
    GUARD(change_log_namespaces(run->postgres, pass->arena, &uuids));
    Changes *all = ARENA_ARRAY(pass->arena, Changes, uuids.count);
    ENSURE_ALLOCATED(all);
    /* A namespace comes before those below it, as in the copy. */
    for (size_t depth = 0, count = 0; count < uuids.count; depth++) {
        STRLIST_EACH (uuid, uuids) {
            if (depth_of(pass, *uuid) == depth)
                all[count++].uuid = *uuid;
        }
    }
    for (size_t i = 0; i < uuids.count; i++)
        GUARD(in_namespace(pass, &all[i], apply_changes));
    if (uuids.count > 0 && all[0].uuid.len == 0)
        GUARD(in_namespace(pass, &all[0], convert_last_rows));
    GUARD(run_flush_and_forget(run, STR_EMPTY));
    for (size_t i = 0; verifies && i < uuids.count; i++)
        GUARD(in_namespace(pass, &all[i], verify_changes));
    return staging_flush(run->staging, STR_EMPTY);
}

Result later_pass(Scope *root, NamespaceTree *tree, bool verifies)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Pass pass = {root->run, arena, tree, {root}};
    const Result result = run_pass(&pass, verifies);
    root->run->redone = NULL;
    close_below(&pass, 0);
    return result;
}
