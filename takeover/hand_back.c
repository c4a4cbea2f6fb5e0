#include "takeover/hand_back.h"

#include "api/tenancy/mount_lookup.h"
#include "api/tenancy/namespace_lookup.h"
#include "api/tenancy/namespace_records.h"
#include "takeover/copy.h"
#include "takeover/job.h"
#include "takeover/kinds/mounts.h"
#include "takeover/kinds/namespaces.h"
#include "takeover/mount_table.h"

/* Deletes the mounts that Coffer no longer has, with their rows. */
static RESULT delete_mounts(Item *item, StrMap in_coffer)
{
    const Scope *ns = item->scope;
    for (size_t i = 0; i < ns->mounts.count; i++) {
        const Scope *mount = ns->mounts.items[i];
        const Str folder = str_from(mount->prefix, ns->prefix.len);
        if (mount->type == NULL || strmap_get(&in_coffer, folder) != NULL)
            continue;
        bool was_skipped = false;
        GUARD(job_was_skipped(ns->run, mount->row, &was_skipped));
        if (was_skipped)
            continue;
        GUARD(mount_table_write(item, mount->record, true));
        GUARD(item_delete_folder(item, folder));
        item_count(item, "mounts deleted", 1);
    }
    return OK;
}

static RESULT write_mount(Item *item, const Mount *mount)
{
    const Scope *ns = item->scope;
    const Scope *theirs = strmap_get(&ns->mounts_by_prefix, mount_folder(item->arena, mount));
    if (theirs != NULL && !failed(mount_verify(item, theirs->record)))
        return OK;
    for (size_t i = 0; i < ns->mounts.count; i++) {
        const Scope *other = ns->mounts.items[i];
        ENSURE(other->type != NULL ||
                   (!str_starts(other->mount_path, mount->path) && !str_starts(mount->path, other->mount_path)),
               ERR_INVALID, "\"%.*s\" overlaps \"%.*s\", which was skipped at the takeover: move it first",
               STR_ARG(mount->path), STR_ARG(other->mount_path));
    }
    const Json *entry = NULL;
    GUARD(mount_to_entry(item, mount, theirs != NULL ? theirs->record : NULL, &entry));
    return mount_table_write(item, entry, false);
}

static RESULT write_mounts(Item *item, UNUSED void *context)
{
    Mounts mounts;
    StrMap in_coffer = {0};
    GUARD(mount_load_all(item->txn, item->ns, &mounts));
    for (size_t i = 0; i < mounts.count; i++)
        GUARD(strmap_put(item->arena, &in_coffer, mount_folder(item->arena, mounts.items[i]), item));
    GUARD(delete_mounts(item, in_coffer));
    for (size_t i = 0; i < mounts.count; i++)
        GUARD(write_mount(item, mounts.items[i]));
    return OK;
}

static RESULT delete_row(Item *item)
{
    return item_delete(item, item->row);
}

static RESULT write_back_row(Scope *scope, Row row, void *context)
{
    const Kind *kind = context;
    run_advance(scope->run, 1);
    bool is_same = false;
    bool was_skipped = false;
    GUARD(job_rehearse(&(Job){scope, row, kind, .call = kind->verify}, &is_same));
    if (!is_same)
        GUARD(job_was_skipped(scope->run, row.key, &was_skipped));
    if (is_same)
        return OK;
    Run *run = scope->run;
    if (was_skipped)
        return strmap_put(run->arena, &run->skipped_rows, str_copy(run->arena, row.key), run);
    return job_run(&(Job){scope, row, kind, .call = kind->write_back != NULL ? kind->write_back : delete_row}, NULL);
}

static RESULT write_back_kind(Scope *scope, const Kind *kind, UNUSED void *context)
{
    if (kind->rows != NULL)
        GUARD(scope_each(scope, str_of(kind->rows), write_back_row, (void *)kind));
    return kind->write_new != NULL ? job_run(&(Job){scope, .call = kind->write_new}, NULL) : OK;
}

/* The names of rows are in the clear, so this takes no key of a sealable namespace. */
static RESULT delete_tree(Run *run, Str record)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    const Str uuid = str_from(record, str_find_last_byte(record, '/') + 1);
    const Str folder = str_format(arena, NAMESPACES_FOLDER "%.*s/", STR_ARG(uuid));
    const SourceRange children = {str_concat(arena, folder, STR(NAMESPACE_RECORDS))};
    Rows records = {0};
    GUARD(arena_check(arena));
    GUARD(run->source->scan(run->source, arena, children, SIZE_MAX, &records));
    GUARD(postgres_source_delete(run->postgres, folder, true));
    for (size_t i = 0; i < records.count; i++)
        GUARD(delete_tree(run, records.items[i].key));
    report_count(run->report, &run->report->kinds, "namespaces deleted", 1);
    return OK;
}

static RESULT delete_child_unless_in_coffer(Item *parent)
{
    const Json *record = NULL;
    const Namespace *child = NULL;
    GUARD(item_json(parent, &record));
    GUARD(namespace_find_converted(parent, record, &child));
    if (child != NULL || json_get_bool(record, "tainted")) /* one that OpenBao was making or deleting is its own */
        return OK;
    GUARD(item_delete(parent, parent->row));
    return run_fail(parent->scope->run, delete_tree(parent->scope->run, parent->row));
}

static RESULT refuse_same_path(Item *other, void *path)
{
    const Json *record = NULL;
    ENSURE(failed(item_json(other, &record)) || !str_eq(json_get_str(record, "path"), *(Str *)path), ERR_INVALID,
           "a namespace that was skipped at the takeover has its name");
    return OK;
}

static RESULT hand_back_tree(Scope *ns);

static RESULT hand_back_child(Item *parent, void *has_skipped_children)
{
    Arena *arena = parent->arena;
    const Namespace *child = NULL;
    GUARD(namespace_child(parent->txn, parent->ns, parent->name, &child));
    ENSURE(child != NULL, ERR_INTERNAL, "a listed namespace is missing");
    const Str uuid = namespace_uuid(arena, child);
    const Str row = str_concat(arena, STR(NAMESPACE_RECORDS), uuid);
    const Json *before = NULL;
    const Json *record = NULL;
    GUARD(item_read_json(parent, row, &before));
    if (before == NULL && *(bool *)has_skipped_children)
        GUARD(item_each_row(parent, STR(NAMESPACE_RECORDS), refuse_same_path, (void *)&child->path));
    GUARD(namespace_to_record(parent, child, before, &record));
    if (!json_same(before, record))
        GUARD(item_write_json(parent, row, record));

    SCOPED(scope_close) Scope *scope = NULL;
    bool is_found = false;
    GUARD(scope_open_child(parent->scope, uuid, &scope));
    if (scope != NULL)
        GUARD(copy_find_child(scope, &is_found));
    return is_found ? run_fail(scope->run, hand_back_tree(scope)) : OK;
}

static RESULT delete_child_of_row(Scope *parent, Row row, void *has_skipped_children)
{
    bool was_skipped = false;
    GUARD(job_was_skipped(parent->run, row.key, &was_skipped));
    *(bool *)has_skipped_children |= was_skipped;
    return was_skipped ? OK : job_run(&(Job){parent, row, .call = delete_child_unless_in_coffer}, NULL);
}

static RESULT hand_back_children(Item *item, void *has_skipped_children)
{
    return item_each_record(item, children_view(item->txn, item->ns), STR_EMPTY, hand_back_child, has_skipped_children);
}

static RESULT hand_back_tree(Scope *ns)
{
    Run *run = ns->run;
    if (run_is_full(run, true))
        GUARD(staging_unload(run->staging));
    GUARD(staging_load(run->staging, ns->coffer_id));
    GUARD(mount_table_load(ns));
    bool has_mounts = false;
    GUARD(job_run(&(Job){ns, .path = str_concat(ns->arena, ns->path, STR("sys/mounts")), .visit = write_mounts},
                  &has_mounts));
    /* Skipping this would drop all changes of the namespace, and so make its revoked tokens valid again. */
    ENSURE(has_mounts || run->report->unskipped > 0, ERR_INVALID,
           "%.*ssys/mounts cannot be skipped, since nothing of that namespace would be handed back", STR_ARG(ns->path));
    if (has_mounts) {
        GUARD(mount_table_reload(ns));
        GUARD(each_kind(ns, false, write_back_kind, NULL));
    }
    bool has_skipped_children = false;
    GUARD(scope_each(ns, STR(NAMESPACE_RECORDS), delete_child_of_row, &has_skipped_children));
    return job_run(&(Job){ns, .visit = hand_back_children, .context = &has_skipped_children}, NULL);
}

Result hand_back(Scope *root)
{
    GUARD(hand_back_tree(root));
    return each_kind(root, true, write_back_kind, NULL);
}
