/* What takeover/kinds/kind.h offers to the kinds. */
#include "takeover/format/go_json.h"
#include "takeover/job.h"
#include "takeover/mount_table.h"

#define RECORDS_AT_ONCE 256

struct Memo {
    ItemLoad load;
    void *value;
    Memo *next;
};

static Str whole_name(const Item *item, Str row)
{
    return scope_name(item->scope, item->arena, row);
}

Result item_json(const Item *item, const Json **out)
{
    return go_json_parse(item->arena, item->value, out);
}

Result item_read(const Item *item, Str row, Row *out)
{
    GUARD(scope_get(item->scope, item->arena, whole_name(item, row), out));
    return out->present ? scope_decrypt(item->scope, item->arena, *out, &out->value) : OK;
}

Result item_read_json(const Item *item, Str row, const Json **out)
{
    *out = NULL;
    Row found;
    GUARD(item_read(item, row, &found));
    if (!found.present)
        return OK;
    return error_context(go_json_parse(item->arena, found.value, out), "OpenBao's row \"%.*s\"", STR_ARG(found.key));
}

typedef struct {
    const Item *outer;
    size_t name_at;
    ItemVisit visit;
    void *context;
    bool skips_unreadable;
} RowWalk;

static RESULT visit_row(Scope *scope, Row row, void *context)
{
    const RowWalk *walk = context;
    SCOPED(arena_free) Arena *arena = arena_new(2 * row.value.len);
    ENSURE_ALLOCATED(arena);
    Item item = *walk->outer;
    item.arena = arena;
    item.row = str_from(row.key, scope->prefix.len);
    item.name = str_from(row.key, walk->name_at);
    item.is_replaced = false;
    const Result decrypted = scope_decrypt(scope, arena, row, &item.value);
    if (failed(decrypted))
        return walk->skips_unreadable ? arena_check(arena) : decrypted;
    GUARD(walk->visit(&item, walk->context));
    return arena_check(arena);
}

Result item_each_row(const Item *item, Str folder, ItemVisit visit, void *context)
{
    return scope_each(item->scope, folder, visit_row, &(RowWalk){item, whole_name(item, folder).len, visit, context});
}

Result item_each_readable_row(const Item *item, Str folder, ItemVisit visit, void *context)
{
    RowWalk walk = {item, whole_name(item, folder).len, visit, context, true};
    return scope_each(item->scope, folder, visit_row, &walk);
}

Result item_source_version(const Item *item, BaoVersion *out)
{
    Run *run = item->scope->run;
    return run_fail(run, source_check_version(run->source, item->arena, out));
}

Result item_require_openbao(const Item *item, int64_t minor, const char *feature)
{
    BaoVersion version;
    GUARD(item_source_version(item, &version));
    ENSURE(!version.is_vault && version.minor >= minor, ERR_INVALID, "%s %.*s has no %s",
           version.is_vault ? "Vault" : "OpenBao", STR_ARG(version.text), feature);
    return OK;
}

static RESULT move_item(const Item *item, Scope *scope, Item *out)
{
    *out = *item;
    out->scope = NULL;
    return scope != NULL ? item_enter(out, scope) : OK;
}

Result item_in_namespace(const Item *item, Str namespace_id, Item *out)
{
    Scope *ns = item->scope->ns;
    while (ns != NULL && !str_eq(ns->id, namespace_id))
        ns = ns->parent;
    return move_item(item, ns, out);
}

Result item_in_mount(const Item *item, Str path, Item *out)
{
    Scope *ns = item->scope->ns;
    GUARD(mount_table_load(ns));
    for (size_t i = 0; i < ns->mounts.count; i++) {
        if (ns->mounts.items[i]->type != NULL && str_starts(path, ns->mounts.items[i]->mount_path))
            return move_item(item, ns->mounts.items[i], out);
    }
    return move_item(item, NULL, out);
}

Result item_memo(const Item *item, ItemLoad load, void **out)
{
    Scope *scope = item->scope;
    Memo *memo = scope->memos;
    while (memo != NULL && memo->load != load)
        memo = memo->next;
    if (memo == NULL) {
        memo = ARENA_NEW(scope->arena, Memo);
        ENSURE_ALLOCATED(memo);
        GUARD(load(item, scope->arena, &memo->value));
        GUARD(arena_check(scope->arena));
        memo->load = load;
        memo->next = scope->memos;
        scope->memos = memo;
    }
    *out = memo->value;
    return OK;
}

Result item_derive(const Item *item, Str label, uint8_t out[static ITEM_DERIVED_SIZE])
{
    const Str mount = json_get_str(item->mount_entry, "uuid");
    const Str text = str_concat(item->arena, str_format(item->arena, "takeover/%.*s/", STR_ARG(mount)), label);
    GUARD(arena_check(item->arena));
    return hmac_sha256(str_bytes(item->ns->hash_key, NAME_HASH_KEY_SIZE), text, out);
}

Result item_redo(const Item *item, Str row)
{
    Run *run = item->scope->run;
    ENSURE(run->redone != NULL, ERR_INTERNAL, "items are done again only in a later pass");
    const Str name = whole_name(item, row);
    if (strmap_get(run->redone, name) != NULL)
        return OK;
    GUARD(strmap_put(run->redone_arena, run->redone, str_copy(run->redone_arena, name), run));
    return run_fail(run, arena_check(run->redone_arena));
}

void item_report(const Item *item, Str path, const char *format, ...)
{
    const Scope *scope = item->scope;
    if (scope->run->is_muted)
        return;
    va_list arguments;
    va_start(arguments, format);
    const Str reason = str_vformat(item->arena, format, arguments);
    va_end(arguments);
    /* Without the row, since skipping that would not say which of its contents may go. */
    (void)report_problem(scope->run->report, str_concat(item->arena, scope->path, path), STR_EMPTY, reason);
}

void item_note(const Item *item, const char *sentence)
{
    Run *run = item->scope->run;
    report_count(run->report, &run->report->notes, sentence, run->is_muted ? 0 : 1);
}

void item_count(const Item *item, const char *name, uint64_t count)
{
    Run *run = item->scope->run;
    report_count(run->report, &run->report->kinds, name, run->is_muted ? 0 : count);
}

/* The first member of `one` that `other` lacks or has otherwise. */
static const JsonMember *differing_member(const Json *one, const Json *other)
{
    JSON_EACH_MEMBER (member, one) {
        const Json *counterpart = json_get_key(other, member->key);
        if (counterpart == NULL || !json_same(member->value, counterpart))
            return member;
    }
    return NULL;
}

Result item_expect(const char *what, const Json *in_openbao, const Json *in_coffer)
{
    if (json_same(in_openbao, in_coffer))
        return OK;
    const JsonMember *member = differing_member(in_openbao, in_coffer);
    if (member == NULL)
        member = differing_member(in_coffer, in_openbao);
    ENSURE(member == NULL || json_kind(in_openbao) != json_kind(in_coffer), ERR_INVALID, "%s differs in \"%.*s\"", what,
           STR_ARG(member->key));
    return FAIL(ERR_INVALID, "%s differs", what);
}

Result item_expect_str(const char *what, Str in_openbao, Str in_coffer)
{
    ENSURE(str_eq(in_openbao, in_coffer), ERR_INVALID, "%s differs", what);
    return OK;
}

Result item_expect_int(const char *what, int64_t in_openbao, int64_t in_coffer)
{
    ENSURE(in_openbao == in_coffer, ERR_INVALID, "%s differs", what);
    return OK;
}

Result item_has_row(const Item *item, Str row, bool *out)
{
    Row stored;
    const Str name = whole_name(item, row);
    GUARD(scope_get(item->scope, item->arena, name, &stored));
    *out = stored.present;
    if (stored.present && strmap_get(&item->scope->run->skipped_rows, name) != NULL)
        item_report(item, item->path, "another of this name was skipped at the takeover, and OpenBao keeps that one");
    return OK;
}

static RESULT prepare_write(const Item *item)
{
    GUARD(arena_check(item->arena));
    item->scope->ns->has_all_rows = false;
    return job_will_write(item->scope->run);
}

Result item_write(const Item *item, Str row, Str value)
{
    const Scope *scope = item->scope;
    const Str name = whole_name(item, row);
    Row stored;
    Str before;
    GUARD(scope_get(scope, item->arena, name, &stored));
    if (stored.present && !failed(scope_decrypt(scope, item->arena, stored, &before)) && str_eq(before, value))
        return OK;
    ENSURE(str_is_utf8(name) && !str_has_byte(name, '\0'), ERR_INVALID, "OpenBao cannot store a row of that name");
    GUARD(bao_record_encrypt(item->arena, scope->ns->keys.keyring, name, value, &value));
    GUARD(prepare_write(item));
    item_count(item, "rows written", 1);
    return run_fail(scope->run, postgres_source_put(scope->run->postgres, name, value));
}

Result item_write_json(const Item *item, Str row, const Json *value)
{
    return item_write(item, row, json_to_text(item->arena, value));
}

Result item_delete(const Item *item, Str row)
{
    Run *run = item->scope->run;
    Row stored;
    GUARD(scope_get(item->scope, item->arena, whole_name(item, row), &stored));
    if (!stored.present)
        return OK;
    GUARD(prepare_write(item));
    item_count(item, "rows deleted", 1);
    return run_fail(run, postgres_source_delete(run->postgres, stored.key, false));
}

Result item_delete_folder(const Item *item, Str folder)
{
    Run *run = item->scope->run;
    const Str name = whole_name(item, folder);
    GUARD(prepare_write(item));
    return run_fail(run, postgres_source_delete(run->postgres, name, true));
}

typedef struct {
    const Item *outer;
    View view;
    Str top;
    ItemVisit visit;
    void *context;
    /* Of the job under way. */
    Str name;
    Str cursor;
    Arena *page_arena;
    StrList page;
} RecordWalk;

static View view_in(const RecordWalk *walk, const Item *item)
{
    View view = walk->view;
    view.txn = item->txn;
    return view;
}

static RESULT visit_record(Item *item, void *context)
{
    const RecordWalk *walk = context;
    item->view = view_in(walk, item);
    item->path = item->name = walk->name;
    return walk->visit(item, walk->context);
}

static RESULT list_page(Item *item, void *context)
{
    RecordWalk *walk = context;
    StrList leaves;
    GUARD(view_list_next(view_in(walk, item), str_concat(item->arena, walk->top, walk->name), &walk->cursor,
                         RECORDS_AT_ONCE, &leaves));
    walk->cursor = str_copy(walk->page_arena, walk->cursor);
    walk->page = (StrList){0};
    STRLIST_EACH (leaf, leaves)
        strlist_add(walk->page_arena, &walk->page, str_concat(walk->page_arena, walk->name, *leaf));
    return arena_check(walk->page_arena);
}

static RESULT walk_records(RecordWalk walk, Str folder)
{
    Scope *scope = walk.outer->scope;
    SCOPED(arena_free) Arena *previous = NULL;
    walk.cursor = STR_EMPTY;
    do {
        SCOPED(arena_free) Arena *arena = walk.page_arena = arena_new(0);
        ENSURE_ALLOCATED(arena);
        walk.name = folder;
        GUARD(job_require(scope, list_page, &walk));
        STRLIST_EACH (name, walk.page) {
            walk.name = *name;
            if (str_ends(*name, STR("/")))
                GUARD(walk_records(walk, *name));
            else
                GUARD(job_run(&(Job){scope, .visit = visit_record, .context = &walk}, NULL));
        }
        arena_free(previous);
        previous = TAKE(arena);
    } while (walk.cursor.len > 0);
    return OK;
}

Result item_each_record(const Item *item, View view, Str folder, ItemVisit visit, void *context)
{
    return walk_records((RecordWalk){item, view, folder, visit, context}, STR_EMPTY);
}
