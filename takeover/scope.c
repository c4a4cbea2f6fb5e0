#include "takeover/scope.h"

#include <stdlib.h>

#include "takeover/format/go_json.h"
#include "takeover/job.h"
#include "takeover/keys.h"
#include "takeover/kinds/namespaces.h"

#define PAGE_ROWS 256

static Str backend_folder(const Scope *scope)
{
    return json_get_str(scope->record, "backend_aware_uuid");
}

Str scope_name(const Scope *scope, Arena *arena, Str relative)
{
    if (!str_starts(relative, STR("+/")) || !str_is(STR("kv-v2"), scope->type))
        return str_concat(arena, scope->prefix, relative);
    return str_concat(arena, str_concat(arena, scope->prefix, backend_folder(scope)), str_from(relative, 1));
}

static bool is_folder(Str name)
{
    return name.len == 0 || str_ends(name, STR("/"));
}

bool scope_covers(const Scope *scope, const char *rows, Str relative)
{
    if (rows[0] == '+' && str_starts(relative, backend_folder(scope))) {
        relative = str_from(relative, backend_folder(scope).len);
        rows++;
    }
    if (rows[0] != '\0' && (relative.len == 0 || relative.ptr[0] != rows[0]))
        return false;
    const Str named = str_of(rows);
    return is_folder(named) ? str_starts(relative, named) : str_eq(relative, named);
}

static size_t first_not_before(Rows rows, Str name)
{
    size_t low = 0;
    for (size_t high = rows.count; low < high;) {
        const size_t middle = low + (high - low) / 2;
        if (str_compare(rows.items[middle].key, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

Result scope_get(const Scope *scope, Arena *arena, Str name, Row *out)
{
    Run *run = scope->run;
    GUARD(arena_check(arena));
    if (!scope->ns->has_all_rows)
        return run_fail(run, run->source->get(run->source, arena, name, out));
    const Rows rows = scope->ns->rows;
    const size_t at = first_not_before(rows, name);
    *out = at < rows.count && str_eq(rows.items[at].key, name) ? rows.items[at] : (Row){name, STR_EMPTY};
    return OK;
}

Result scope_decrypt(const Scope *scope, Arena *arena, Row row, Str *out)
{
    const Result result = bao_record_decrypt(arena, scope->ns->keys.keyring, row.key, row.value, out);
    ENSURE(!failed(result), ERR_INVALID, "OpenBao's row \"%.*s\" cannot be decrypted: %s", STR_ARG(row.key),
           error_message());
    return OK;
}

static RESULT scan(const Scope *scope, Arena *arena, Str prefix, Str after, Rows *out)
{
    Run *run = scope->run;
    const SourceRange range = {prefix, prefix.len == 0 ? STR(NAMESPACES_FOLDER) : STR_EMPTY, after};
    return run_fail(run, run->source->scan(run->source, arena, range, PAGE_ROWS, out));
}

static RESULT each_in_source(Scope *scope, Str prefix, Str after, RowVisit visit, void *context)
{
    SCOPED(arena_free) Arena *previous = NULL;
    for (;;) {
        SCOPED(arena_free) Arena *arena = arena_new(0);
        ENSURE_ALLOCATED(arena);
        Rows page = {0};
        GUARD(scan(scope, arena, prefix, after, &page));
        for (size_t i = 0; i < page.count; i++)
            GUARD(visit(scope, page.items[i], context));
        if (page.count < PAGE_ROWS)
            return OK;
        after = page.items[page.count - 1].key;
        arena_free(previous);
        previous = TAKE(arena);
    }
}

Result scope_each(Scope *scope, Str relative, RowVisit visit, void *context)
{
    SCOPED(arena_free) Arena *arena = arena_new(256);
    ENSURE_ALLOCATED(arena);
    const Str name = scope_name(scope, arena, relative);
    GUARD(arena_check(arena));
    if (!is_folder(relative)) {
        Row row;
        GUARD(scope_get(scope, arena, name, &row));
        return row.present ? visit(scope, row, context) : OK;
    }
    if (!scope->ns->has_all_rows)
        return each_in_source(scope, name, STR_EMPTY, visit, context);

    const Rows rows = scope->ns->rows;
    for (size_t at = first_not_before(rows, name); at < rows.count && str_starts(rows.items[at].key, name); at++) {
        Row row = rows.items[at];
        /* In handing back, an earlier visit may have written to the source. */
        if (!scope->ns->has_all_rows)
            GUARD(scope_get(scope, arena, row.key, &row));
        if (row.present)
            GUARD(visit(scope, row, context));
    }
    return OK;
}

static int compare_names(const void *a, const void *b)
{
    return str_compare(((const Row *)a)->key, ((const Row *)b)->key);
}

static RESULT load_rows(Scope *scope)
{
    GUARD(scan(scope, scope->arena, scope->prefix, STR_EMPTY, &scope->rows));
    scope->has_all_rows = scope->rows.count < PAGE_ROWS;
    if (scope->has_all_rows && scope->rows.count > 1)
        qsort(scope->rows.items, scope->rows.count, sizeof(Row), compare_names);
    return OK;
}

static RESULT new_scope(Run *run, Scope **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    Scope *scope = arena != NULL ? ARENA_NEW(arena, Scope) : NULL;
    ENSURE_ALLOCATED(scope);
    *scope = (Scope){run, TAKE(arena), scope, STR_EMPTY, STR_EMPTY, STR_EMPTY, .uuid = STR_EMPTY, .id = STR("root")};
    *out = scope;
    return OK;
}

void scope_close(Scope *scope)
{
    arena_free(scope->arena);
}

Result scope_open_root(Run *run, Scope **out)
{
    SCOPED(scope_close) Scope *scope = NULL;
    GUARD(new_scope(run, &scope));
    GUARD(load_rows(scope));
    GUARD(keys_open_openbao(scope));
    *out = TAKE(scope);
    return OK;
}

static RESULT read_child(Scope *scope, Row stored, bool *is_live)
{
    Arena *arena = scope->arena;
    Str text;
    GUARD(scope_decrypt(scope->parent, arena, stored, &text));
    GUARD(go_json_parse(arena, text, &scope->record));
    *is_live = !json_get_bool(scope->record, "tainted");
    if (!*is_live)
        return OK;
    if (json_get_str(scope->record, "path").len > 0)
        scope->path = json_get_str(scope->record, "path");
    scope->id = json_get_str(scope->record, "id");
    GUARD(namespace_record_check(scope->record, scope->uuid, scope->parent->path, &scope->coffer_id));
    scope->prefix = str_format(arena, NAMESPACES_FOLDER "%.*s/", STR_ARG(scope->uuid));
    GUARD(arena_check(arena));
    GUARD(load_rows(scope));
    return keys_open_openbao(scope);
}

Result scope_open_child(Scope *parent, Str uuid, Scope **out)
{
    *out = NULL;
    Run *run = parent->run;
    SCOPED(scope_close) Scope *scope = NULL;
    GUARD(new_scope(run, &scope));
    Arena *arena = scope->arena;
    scope->parent = parent;
    scope->uuid = str_copy(arena, uuid);
    scope->row = scope_name(parent, arena, str_concat(arena, STR(NAMESPACE_RECORDS), uuid));
    scope->path = str_concat(arena, parent->path, str_from(scope->row, parent->prefix.len));
    Row stored;
    GUARD(scope_get(parent, arena, scope->row, &stored));
    if (!stored.present)
        return OK;
    bool is_live = false;
    if (failed(read_child(scope, stored, &is_live)))
        return job_report_failure(run, scope->path, scope->row);
    if (is_live)
        *out = TAKE(scope);
    else
        report_count(run->report, &run->report->notes, "Namespaces that are half made or half deleted are left behind",
                     1);
    return OK;
}
