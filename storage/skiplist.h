/* Keys in order, for the memory engine and for a transaction's writes. The caller owns the nodes. */
#pragma once

#include "base/str.h"

#define SKIP_MAX_HEIGHT 14

typedef struct SkipNode {
    Str key;
    const void *value;
    size_t height;
    struct SkipNode *next[]; /* next[0] is the following key */
} SkipNode;

/* All zeroes is an empty list. */
typedef struct {
    SkipNode *first[SKIP_MAX_HEIGHT];
} SkipList;

/* The height to give the node for a key, and the bytes that such a node takes. */
size_t skip_height(Str key);
size_t skip_node_size(size_t height);

/* The first node at or after the key, and the node with exactly the key; or NULL. */
SkipNode *skip_seek(const SkipList *list, Str key);
SkipNode *skip_find(const SkipList *list, Str key);

/* The node has its key and height, and no other in the list has that key. */
void skip_insert(SkipList *list, SkipNode *node);

/* Unlinks and returns the node with the key, or NULL. */
SkipNode *skip_remove(SkipList *list, Str key);
