#include "takeover/mount_table.h"

#include "takeover/format/compression.h"
#include "takeover/format/go_json.h"
#include "takeover/job.h"
#include "takeover/kinds/mounts.h"

#define UUID_LENGTH 36

/* Each is one row in the legacy form, and otherwise a folder with a row for each mount. */
static const char *const TABLES[] = {"core/mounts", "core/local-mounts", "core/auth", "core/local-auth"};

static const char *const STRUCTURE[] = {
    NAMESPACE_RECORDS, "core/seal-config",     "core/hsm/",     "core/recovery-config", "core/recovery-key",
    "core/shamir-kek", "core/keyring",         "core/root-key", "core/master",          "core/upgrade/",
    "barrier/init",    "core/initialize-lock", "core/lock",     "core/leader/",         "core/raft/",
    "core/cluster/",   "core/versions/",       "core/status/",  "core/wrapping/",       "sys/counters/",
};

bool mount_table_has_row(Str relative)
{
    for (size_t i = 0; i < COUNT_OF(TABLES); i++) {
        const Str table = str_of(TABLES[i]);
        if (str_starts(relative, table) && (relative.len == table.len || relative.ptr[table.len] == '/'))
            return true;
    }
    return false;
}

static RESULT add_mount(Scope *ns, Str row, const Json *entry)
{
    Arena *arena = ns->arena;
    const Str folder = mount_entry_folder(arena, entry);
    if (strmap_get(&ns->mounts_by_prefix, folder) != NULL) /* the table is between its two forms */
        return OK;
    Scope *mount = ARENA_NEW(arena, Scope);
    Scope **items = arena_grow(arena, ns->mounts.items, ns->mounts.count, &ns->mounts.capacity, sizeof(Scope *));
    GUARD(arena_check(arena));
    const Str path = mount_entry_path(arena, entry);
    const Str uuid = json_get_str(entry, "uuid");
    if (!str_ends(row, uuid)) /* a legacy table is the row of many mounts, and each can be skipped by itself */
        row = str_format(arena, "%.*s#%.*s", STR_ARG(row), STR_ARG(uuid));
    *mount = (Scope){
        .run = ns->run,
        .arena = arena,
        .ns = ns,
        .prefix = str_concat(arena, ns->prefix, folder),
        .path = str_concat(arena, ns->path, path),
        .row = str_copy(arena, row),
        .record = entry,
        .mount_path = path,
    };
    ns->mounts.items = items;
    items[ns->mounts.count++] = mount;
    GUARD(strmap_put(arena, &ns->mounts_by_prefix, folder, mount));
    if (failed(mount_entry_check(arena, entry, &mount->type)))
        return job_report_failure(ns->run, mount->path, mount->row);
    return arena_check(arena);
}

/* Before 2.6 the root's legacy table holds the mounts of all namespaces. */
static RESULT add_legacy_entry(Scope *ns, Str row, const Json *entry)
{
    const Str owner = json_get_str(entry, "namespace_id");
    if (ns->parent != NULL || owner.len == 0 || str_eq(owner, ns->id))
        return add_mount(ns, row, entry);
    Json *entries = strmap_get(&ns->legacy_entries, owner);
    if (entries == NULL) {
        entries = json_new_array(ns->arena);
        ENSURE_ALLOCATED(entries);
        GUARD(strmap_put(ns->arena, &ns->legacy_entries, owner, entries));
    }
    json_push(entries, entry);
    return OK;
}

static RESULT add_row(Scope *ns, Row row, void *is_legacy)
{
    Str text;
    const Json *document = NULL;
    if (failed(scope_decrypt(ns, ns->arena, row, &text)) || failed(go_json_parse(ns->arena, text, &document))) {
        const Str path = str_concat(ns->arena, ns->path, str_from(row.key, ns->prefix.len));
        return job_report_failure(ns->run, path, row.key);
    }
    if (!*(bool *)is_legacy)
        return add_mount(ns, row.key, document);
    const Json *entries = json_get(document, "entries");
    JSON_EACH_ITEM (entry, entries)
        GUARD(add_legacy_entry(ns, row.key, entry));
    return OK;
}

Result mount_table_load(Scope *ns)
{
    if (ns->has_mounts)
        return OK;
    for (size_t i = 0; i < COUNT_OF(TABLES); i++) {
        GUARD(scope_each(ns, str_of(TABLES[i]), add_row, &(bool){true}));
        GUARD(scope_each(ns, str_concat(ns->arena, str_of(TABLES[i]), STR("/")), add_row, &(bool){false}));
    }
    Scope *root = ns;
    while (root->parent != NULL)
        root = root->parent;
    if (root != ns) {
        GUARD(mount_table_load(root));
        const Json *entries = strmap_get(&root->legacy_entries, ns->id);
        JSON_EACH_ITEM (entry, entries)
            GUARD(add_mount(ns, mount_entry_is_login(entry) ? STR("core/auth") : STR("core/mounts"), entry));
    }
    ns->has_mounts = true;
    return arena_check(ns->arena);
}

Result mount_table_reload(Scope *ns)
{
    ns->has_mounts = false;
    ns->mounts = (Scopes){0};
    ns->mounts_by_prefix = ns->legacy_entries = (StrMap){0};
    return mount_table_load(ns);
}

static RESULT write_legacy(const Item *item, Str table, const Json *stored, const Json *entry, bool is_deleted)
{
    Json *entries = json_new_array(item->arena);
    const Json *before = json_get(stored, "entries");
    JSON_EACH_ITEM (other, before) {
        if (!str_eq(json_get_str(other, "uuid"), json_get_str(entry, "uuid")))
            json_push(entries, other);
    }
    if (!is_deleted)
        json_push(entries, entry);
    Json *document = json_copy_object(item->arena, stored);
    json_set(document, "entries", entries);
    Str value;
    GUARD(bao_compress(item->arena, BAO_GZIP, json_to_text(item->arena, document), &value));
    return item_write(item, table, value);
}

Result mount_table_write(const Item *item, const Json *entry, bool is_deleted)
{
    const Str table = str_format(item->arena, "core/%s%s", json_get_bool(entry, "local") ? "local-" : "",
                                 mount_entry_is_login(entry) ? "auth" : "mounts");
    const Json *legacy = NULL;
    GUARD(item_read_json(item, table, &legacy));
    if (legacy != NULL)
        return write_legacy(item, table, legacy, entry, is_deleted);
    const Str row = str_format(item->arena, "%.*s/%.*s", STR_ARG(table), STR_ARG(json_get_str(entry, "uuid")));
    return is_deleted ? item_delete(item, row) : item_write_json(item, row, entry);
}

bool kind_applies(const Kind *kind, const Scope *scope)
{
    if (scope->ns == scope)
        return kind->mount_type == NULL;
    return kind->mount_type != NULL && scope->type != NULL && strcmp(kind->mount_type, scope->type) == 0;
}

bool kind_has_part(const Kind *kind, const Scope *scope, Str name)
{
    for (size_t i = 0; i < KIND_MAX_PARTS && kind->parts[i] != NULL; i++) {
        if (scope_covers(scope, kind->parts[i], str_from(name, scope->prefix.len)))
            return true;
    }
    return false;
}

static Claim claim_by_kind(Scope *scope, Str name)
{
    Claim claim = {CLAIM_NONE, scope};
    for (const Kind *const *kind = KINDS; *kind != NULL; kind++) {
        if (!kind_applies(*kind, scope))
            continue;
        if ((*kind)->rows != NULL && scope_covers(scope, (*kind)->rows, str_from(name, scope->prefix.len)))
            return (Claim){CLAIM_ITEM, scope, *kind};
        if (claim.type == CLAIM_NONE && kind_has_part(*kind, scope, name))
            claim.type = CLAIM_PART;
    }
    return claim;
}

Claim claim_row(Scope *ns, Str name)
{
    const Str relative = str_from(name, ns->prefix.len);
    if (str_starts(relative, STR("logical/")) || str_starts(relative, STR("auth/"))) {
        const size_t folder_length = str_find_byte(relative, '/') + 1 + UUID_LENGTH + 1;
        Scope *mount = strmap_get(&ns->mounts_by_prefix, str_slice(relative, 0, folder_length));
        if (mount == NULL)
            return (Claim){CLAIM_UNMOUNTED, ns};
        return mount->type != NULL ? claim_by_kind(mount, name) : (Claim){CLAIM_UNCARRIED, mount};
    }
    if (mount_table_has_row(relative))
        return (Claim){CLAIM_STRUCTURE, ns};
    Claim claim = claim_by_kind(ns, name);
    for (size_t i = 0; claim.type == CLAIM_NONE && i < COUNT_OF(STRUCTURE); i++) {
        if (scope_covers(ns, STRUCTURE[i], relative))
            claim.type = CLAIM_STRUCTURE;
    }
    return claim;
}

Result each_kind(Scope *ns, bool runs_last, KindVisit visit, void *context)
{
    GUARD(mount_table_load(ns));
    for (const Kind *const *kind = KINDS; *kind != NULL; kind++) {
        if ((*kind)->runs_last != runs_last)
            continue;
        if (kind_applies(*kind, ns))
            GUARD(visit(ns, *kind, context));
        for (size_t i = 0; (*kind)->mount_type != NULL && i < ns->mounts.count; i++) {
            if (kind_applies(*kind, ns->mounts.items[i]))
                GUARD(visit(ns->mounts.items[i], *kind, context));
        }
    }
    return OK;
}
