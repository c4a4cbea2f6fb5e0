/* A folder's names in order. Rows lie in the order of their hashes, so even one page needs every name. Those of a large
 * folder are cached, under the prefix of its rows' keys, and a list then reads only the rows that have changed since.
 */
#include "api/records/record.h"
#include "api/records/txn_internal.h"

/* Fewer are read about as quickly as one record. */
#define MIN_CACHED_NAMES 100
/* Reading one row by its key costs as much as scanning many, so past a share of them the folder is read anew. */
#define MIN_CHANGED_ROWS 128
#define NAMES_PER_CHANGED_ROW 16
#define MAX_CHANGED_ROWS 4096

/* Of a deleted row only the key is known, so each name has the first bytes of its hash beside it. */
typedef uint32_t Tag;

typedef struct {
    StrList names;
    Tag *tags;
} Names;

typedef struct {
    View view;
    Str folder;
    KeyRange range;
    StrList own_keys; /* of the rows there that the transaction has written, and may never commit */
    Arena *scratch;
    Buf name; /* starts with the folder */
} Listing;

/* What turns one list of names into another. */
typedef struct {
    StrList added;
    StrList removed;
} Difference;

static RESULT key_of(Listing *listing, Str leaf, RecordKey *out)
{
    listing->name.len = listing->folder.len;
    buf_add(&listing->name, leaf);
    GUARD(arena_check(listing->scratch));
    *out = record_key(listing->view, buf_str(&listing->name));
    return OK;
}

static Tag tag_of(const uint8_t *hash)
{
    Tag tag = 0;
    memcpy(&tag, hash, sizeof tag);
    return tag;
}

static size_t bytes_of(StrList names)
{
    size_t bytes = 0;
    STRLIST_EACH (name, names)
        bytes += name->len + 1;
    return bytes;
}

/* `bytes` is zeroed, and is moved past the copy. */
static void append_name(Names *to, char **bytes, Str name, Tag tag)
{
    to->tags[to->names.count] = tag;
    to->names.items[to->names.count++] = str_bytes(memcpy(*bytes, name.ptr, name.len), name.len);
    *bytes += name.len + 1;
}

/* Both lists of the difference are sorted. */
static RESULT merge_names(Listing *listing, Arena *arena, const Names *old, Difference difference, Names *out)
{
    const StrList added = difference.added;
    const StrList removed = difference.removed;
    const size_t count = old->names.count + added.count - removed.count;
    *out = (Names){{ARENA_ARRAY(arena, Str, count), 0, count}, ARENA_ARRAY(arena, Tag, count)};
    char *bytes = arena_alloc(arena, bytes_of(old->names) + bytes_of(added) - bytes_of(removed), 1);
    GUARD(arena_check(arena));
    for (size_t at = 0, next_removed = 0, next_added = 0; next_added <= added.count; next_added++) {
        const bool has_added = next_added < added.count;
        const size_t end = has_added ? strlist_first_after(old->names, added.items[next_added]) : old->names.count;
        for (; at < end && at < old->names.count; at++) {
            if (next_removed < removed.count && removed.items[next_removed].ptr == old->names.items[at].ptr)
                next_removed++;
            else
                append_name(out, &bytes, old->names.items[at], old->tags[at]);
        }
        if (!has_added)
            break;
        RecordKey key;
        GUARD(key_of(listing, added.items[next_added], &key));
        append_name(out, &bytes, added.items[next_added], tag_of(key.bytes + FOLDER_PREFIX_SIZE));
    }
    return OK;
}

static FolderRows *room_for_changes(Arena *arena, size_t names)
{
    size_t capacity = MIN_CHANGED_ROWS + names / NAMES_PER_CHANGED_ROW;
    capacity = capacity < MAX_CHANGED_ROWS ? capacity : MAX_CHANGED_ROWS;
    FolderRows *rows = ARENA_NEW(arena, FolderRows);
    if (rows != NULL)
        *rows = (FolderRows){arena_alloc(arena, capacity, NAME_HASH_SIZE), 0, capacity};
    return rows;
}

/* Makes the names as the transaction sees them, and offers them to the cache. */
static RESULT make_names(Listing *listing, const Names *old, Difference difference, StrList *out)
{
    Txn *txn = listing->view.txn;
    SCOPED(cache_entry_release) CacheEntry *entry = cache_entry_new(listing->range.from, sizeof(Names));
    Names *names = entry != NULL ? ARENA_NEW(entry->arena, Names) : NULL;
    ENSURE_ALLOCATED(names);
    GUARD(merge_names(listing, entry->arena, old, difference, names));
    entry->changed = room_for_changes(entry->arena, names->names.count);
    GUARD(arena_check(entry->arena));
    entry->value = names;
    entry->sealable = listing->view.ns->barrier;
    entry->since = store_position(txn->store);
    bool has_room = true;
    STRLIST_EACH (key, listing->own_keys)
        has_room = has_room && folder_rows_add(entry->changed, *key);
    if (has_room)
        cache_offer(txn->database->cache, entry);
    *out = names->names;
    return txn_hold(txn, TAKE(entry));
}

/* Adds the name with that row's key to `found`, if there is one. */
static RESULT find_name(Listing *listing, const Names *names, Str row_key, StrList *found)
{
    const Tag tag = tag_of(str_data(row_key) + FOLDER_PREFIX_SIZE);
    for (size_t i = 0; i < names->names.count; i++) {
        if (names->tags[i] != tag)
            continue;
        RecordKey key;
        GUARD(key_of(listing, names->names.items[i], &key));
        if (str_eq(str_bytes(key.bytes, sizeof key.bytes), row_key))
            strlist_add(listing->scratch, found, names->names.items[i]);
    }
    return OK;
}

static RESULT compare_row(Listing *listing, const Names *names, Str key, Difference *difference)
{
    Str leaf;
    GUARD(record_leaf_at(listing->view, listing->scratch, key, &leaf));
    if (leaf.len == 0)
        return find_name(listing, names, key, &difference->removed);
    const size_t after = strlist_first_after(names->names, leaf);
    if (after == 0 || !str_eq(names->names.items[after - 1], leaf))
        strlist_add(listing->scratch, &difference->added, leaf);
    return OK;
}

static RESULT update_names(Listing *listing, CacheEntry *entry, FolderRows changed, StrList *out)
{
    Txn *txn = listing->view.txn;
    Arena *scratch = listing->scratch;
    StrList keys = {0};
    strlist_add_all(scratch, &keys, listing->own_keys);
    for (size_t i = 0; i < changed.count; i++)
        strlist_add(scratch, &keys,
                    str_concat(scratch, listing->range.from, str_bytes(changed.hashes[i], NAME_HASH_SIZE)));
    GUARD(arena_check(scratch));
    strlist_sort_unique(&keys);

    const Names *names = entry->value;
    Difference difference = {0};
    STRLIST_EACH (key, keys)
        GUARD(compare_row(listing, names, *key, &difference));
    GUARD(arena_check(scratch));
    if (difference.added.count > 0 || difference.removed.count > 0) {
        strlist_sort(&difference.added);
        strlist_sort(&difference.removed);
        return make_names(listing, names, difference, out);
    }
    if (changed.count > 0)
        cache_confirm_names(txn->database->cache, entry, store_position(txn->store), listing->own_keys);
    *out = names->names;
    entry->references++;
    return txn_hold(txn, entry);
}

typedef struct {
    Arena *arena;
    StrList names;
} NameCollector;

static RESULT collect_name(void *context, UNUSED Arena *scratch, Str leaf, UNUSED Str text)
{
    NameCollector *collector = context;
    strlist_add(collector->arena, &collector->names, str_copy(collector->arena, leaf));
    return arena_check(collector->arena);
}

static RESULT scan_names(Listing *listing, StrList *out)
{
    NameCollector found = {listing->scratch};
    GUARD(record_each(listing->view, listing->folder, collect_name, &found));
    strlist_sort(&found.names);
    if (found.names.count >= MIN_CACHED_NAMES)
        return make_names(listing, &(Names){0}, (Difference){.added = found.names}, out);
    Arena *arena = listing->view.txn->arena;
    *out = (StrList){0};
    STRLIST_EACH (name, found.names)
        strlist_add(arena, out, str_copy(arena, *name));
    return arena_check(arena);
}

static RESULT read_names(View view, Str folder, StrList *out)
{
    Txn *txn = view.txn;
    KeyRange range;
    GUARD(record_range(view, folder, &range));
    SCOPED(arena_free) Arena *scratch = arena_new_beside(txn->arena, 0);
    ENSURE_ALLOCATED(scratch);
    Listing listing = {view, folder, range, store_written_keys_within(txn->store, range), scratch, buf_new(scratch)};
    buf_add(&listing.name, folder);
    GUARD(arena_check(scratch));
    GUARD(arena_check(txn->arena));

    store_will_read(txn->store, range);
    SCOPED(cache_entry_release) CacheEntry *entry = NULL;
    FolderRows changed = {0};
    Position at = 0;
    GUARD(cache_find_names(txn->database->cache, scratch, range.from, &entry, &changed, &at));
    if (entry == NULL)
        return scan_names(&listing, out);
    GUARD(store_note_scan(txn->store, range, at));
    return update_names(&listing, entry, changed, out);
}

Result record_names(View view, Str folder, StrList *out)
{
    return store_fail(view.txn->store, read_names(view, folder, out));
}
