#include "storage/skiplist.h"

#include "base/strmap.h"

size_t skip_height(Str key)
{
    size_t height = 1;
    for (uint64_t bits = str_hash(key); height < SKIP_MAX_HEIGHT && bits % 4 == 0; bits /= 4)
        height++;
    return height;
}

size_t skip_node_size(size_t height)
{
    return sizeof(SkipNode) + height * sizeof(SkipNode *);
}

static bool node_is_valid(const SkipNode *node)
{
    return node->height >= 1 && node->height <= SKIP_MAX_HEIGHT &&
           (node->next[0] == NULL || str_compare(node->key, node->next[0]->key) < 0);
}

/* At each level, the link that leads to the first node at or after the key. */
static void find_links(SkipList *list, Str key, SkipNode **links[static SKIP_MAX_HEIGHT])
{
    SkipNode **next = list->first;
    for (size_t level = SKIP_MAX_HEIGHT; level-- > 0;) {
        while (next[level] != NULL && str_compare(next[level]->key, key) < 0)
            next = next[level]->next;
        links[level] = &next[level];
    }
    INVARIANT(next[0] == NULL || node_is_valid(next[0]));
}

SkipNode *skip_seek(const SkipList *list, Str key)
{
    if (list->first[0] == NULL)
        return NULL;
    SkipNode **links[SKIP_MAX_HEIGHT];
    find_links((SkipList *)list, key, links);
    return *links[0];
}

SkipNode *skip_find(const SkipList *list, Str key)
{
    SkipNode *node = skip_seek(list, key);
    return node != NULL && str_eq(node->key, key) ? node : NULL;
}

void skip_insert(SkipList *list, SkipNode *node)
{
    SkipNode **links[SKIP_MAX_HEIGHT];
    find_links(list, node->key, links);
    for (size_t level = 0; level < node->height; level++) {
        node->next[level] = *links[level];
        *links[level] = node;
    }
    INVARIANT(node_is_valid(node));
}

SkipNode *skip_remove(SkipList *list, Str key)
{
    SkipNode **links[SKIP_MAX_HEIGHT];
    find_links(list, key, links);
    SkipNode *node = *links[0];
    if (node == NULL || !str_eq(node->key, key))
        return NULL;
    for (size_t level = 0; level < node->height; level++)
        *links[level] = node->next[level];
    return node;
}
