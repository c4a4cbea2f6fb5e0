#include "storage/read_set.h"

#include "storage/skiplist.h"

/* Up to here, looking for each read among the changes is quicker than keeping an index. */
#define MOST_UNINDEXED_READS 128

typedef struct ReadIndex {
    SkipList keys;
    SkipList ranges; /* none meets another. A node's key is the range's end, and its value the KeyRange */
} ReadIndex;

static bool contains(KeyRange range, Str key)
{
    if (range.to.len == 0)
        return str_eq(key, range.from);
    return str_compare(range.from, key) <= 0 && str_compare(key, range.to) < 0;
}

bool key_range_covers(KeyRange outer, KeyRange inner)
{
    return contains(outer, inner.from) && (inner.to.len == 0 || str_compare(inner.to, outer.to) <= 0);
}

static const Str *find_read(const ReadIndex *index, Str key)
{
    const SkipNode *node = skip_seek(&index->ranges, key);
    const KeyRange *range = node != NULL ? node->value : NULL;
    if (range != NULL && contains(*range, key))
        return &range->from;
    node = skip_find(&index->keys, key);
    return node != NULL ? &node->key : NULL;
}

static SkipNode *new_node(Arena *arena, Str key)
{
    const size_t height = skip_height(key);
    SkipNode *node = arena_alloc(arena, 1, skip_node_size(height));
    if (node != NULL)
        *node = (SkipNode){.key = key, .height = height};
    return node;
}

static RESULT index_key(Arena *arena, ReadIndex *index, Str key)
{
    if (find_read(index, key) != NULL)
        return OK;
    SkipNode *node = new_node(arena, key);
    ENSURE_ALLOCATED(node);
    skip_insert(&index->keys, node);
    return OK;
}

static RESULT index_range(Arena *arena, ReadIndex *index, KeyRange range)
{
    KeyRange *merged = ARENA_NEW(arena, KeyRange);
    SkipNode *node = new_node(arena, range.to);
    ENSURE_ALLOCATED(merged);
    ENSURE_ALLOCATED(node);
    for (const SkipNode *met; (met = skip_seek(&index->ranges, range.from)) != NULL;) {
        const KeyRange other = *(const KeyRange *)met->value;
        if (str_compare(other.from, range.to) > 0)
            break;
        range.from = str_compare(other.from, range.from) < 0 ? other.from : range.from;
        range.to = str_compare(other.to, range.to) > 0 ? other.to : range.to;
        (void)skip_remove(&index->ranges, other.to);
    }
    *merged = range;
    node->key = range.to;
    node->value = merged;
    skip_insert(&index->ranges, node);
    return OK;
}

static RESULT index_read(Arena *arena, ReadIndex *index, KeyRange range)
{
    return range.to.len > 0 ? index_range(arena, index, range) : index_key(arena, index, range.from);
}

static RESULT build_index(Arena *arena, ReadSet *reads)
{
    ReadIndex *index = ARENA_NEW(arena, ReadIndex);
    ENSURE_ALLOCATED(index);
    for (size_t i = 0; i < reads->count; i++)
        GUARD(index_read(arena, index, reads->items[i]));
    *reads = (ReadSet){.index = index};
    return OK;
}

Result read_set_add(Arena *arena, ReadSet *reads, KeyRange range)
{
    if (reads->count == MOST_UNINDEXED_READS)
        GUARD(build_index(arena, reads));
    if (reads->index != NULL)
        return index_read(arena, reads->index, range);
    KeyRange *items = arena_grow(arena, reads->items, reads->count, &reads->capacity, sizeof *items);
    ENSURE_ALLOCATED(items);
    reads->items = items;
    items[reads->count++] = range;
    return OK;
}

static size_t first_from(Rows sorted, Str key)
{
    size_t first = 0;
    for (size_t end = sorted.count; first < end;) {
        const size_t middle = first + (end - first) / 2;
        if (str_compare(sorted.items[middle].key, key) < 0)
            first = middle + 1;
        else
            end = middle;
    }
    return first;
}

Rows changes_within(Rows sorted_changes, KeyRange range)
{
    const size_t first = first_from(sorted_changes, range.from);
    size_t end = first;
    while (end < sorted_changes.count && contains(range, sorted_changes.items[end].key))
        end++;
    return end > first ? (Rows){sorted_changes.items + first, end - first} : (Rows){0};
}

const Str *read_touched_by(Rows sorted_changes, ReadSet reads)
{
    for (size_t i = 0; i < reads.count; i++) {
        const size_t first = first_from(sorted_changes, reads.items[i].from);
        if (first < sorted_changes.count && contains(reads.items[i], sorted_changes.items[first].key))
            return &reads.items[i].from;
    }
    const Str *found = NULL;
    for (size_t i = 0; reads.index != NULL && found == NULL && i < sorted_changes.count; i++)
        found = find_read(reads.index, sorted_changes.items[i].key);
    return found;
}
