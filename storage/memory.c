/* The `inmem` engine: everything is lost when the process ends. */
#include <stdlib.h>

#include "storage/engine.h"
#include "storage/skiplist.h"

typedef struct {
    Engine engine;
    pthread_rwlock_t lock;
    SkipList rows; /* each node's value is a Str */
    Position position;
} MemoryEngine;

static Str value_of(const SkipNode *node)
{
    return *(const Str *)node->value;
}

/* One allocation holds the node, its value's Str, and the bytes of both. */
static SkipNode *node_new(const Row *row)
{
    const size_t height = skip_height(row->key);
    SkipNode *node = malloc(skip_node_size(height) + sizeof(Str) + row->key.len + row->value.len);
    if (node == NULL)
        return NULL;
    Str *value = (Str *)((char *)node + skip_node_size(height));
    char *bytes = (char *)(value + 1);
    memcpy(bytes, row->key.ptr, row->key.len);
    if (row->value.len > 0)
        memcpy(bytes + row->key.len, row->value.ptr, row->value.len);
    *value = (Str){bytes + row->key.len, row->value.len};
    *node = (SkipNode){.key = {bytes, row->key.len}, .value = value, .height = height};
    return node;
}

static void free_chain(SkipNode *node)
{
    for (SkipNode *next = NULL; node != NULL; node = next) {
        next = node->next[0];
        free(node);
    }
}

static RESULT memory_get(Engine *engine, Arena *arena, Str key, Row *out, Position *at)
{
    MemoryEngine *memory = (MemoryEngine *)engine;
    HOLD_READ_LOCK(&memory->lock);
    const SkipNode *node = skip_find(&memory->rows, key);
    *out = (Row){key, node != NULL ? str_copy(arena, value_of(node)) : STR_EMPTY, node != NULL};
    *at = memory->position;
    return arena_check(arena);
}

static RESULT memory_scan(Engine *engine, Arena *arena, KeyRange range, size_t limit, Rows *out, Position *at)
{
    MemoryEngine *memory = (MemoryEngine *)engine;
    HOLD_READ_LOCK(&memory->lock);
    const SkipNode *node = skip_seek(&memory->rows, range.from);
    for (; limit > 0 && node != NULL && str_compare(node->key, range.to) < 0; node = node->next[0], limit--)
        GUARD(rows_add_copy(arena, out, node->key, value_of(node)));
    *at = memory->position;
    return OK;
}

static RESULT memory_commit(Engine *engine, const Row *changes, size_t count, Position position)
{
    /* Whatever can fail comes before the first change. */
    SkipNode *added = NULL;
    for (size_t i = 0; i < count; i++) {
        if (!changes[i].present)
            continue;
        SkipNode *node = node_new(&changes[i]);
        if (node == NULL) {
            free_chain(added);
            return OUT_OF_MEMORY;
        }
        node->next[0] = added;
        added = node;
    }

    MemoryEngine *memory = (MemoryEngine *)engine;
    HOLD_WRITE_LOCK(&memory->lock);
    for (size_t i = 0; i < count; i++)
        free(skip_remove(&memory->rows, changes[i].key));
    for (SkipNode *next = NULL; added != NULL; added = next) {
        next = added->next[0];
        skip_insert(&memory->rows, added);
    }
    memory->position = position;
    return OK;
}

static void memory_close(Engine *engine)
{
    MemoryEngine *memory = (MemoryEngine *)engine;
    free_chain(memory->rows.first[0]);
    pthread_rwlock_destroy(&memory->lock);
    free(memory);
}

Result memory_engine_open(Engine **out)
{
    MemoryEngine *memory = malloc(sizeof *memory);
    ENSURE_ALLOCATED(memory);
    *memory = (MemoryEngine){
        .engine =
            {.type = "inmem", .get = memory_get, .scan = memory_scan, .commit = memory_commit, .close = memory_close},
        .lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP,
    };
    *out = &memory->engine;
    return OK;
}
