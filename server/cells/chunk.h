/* A part of a namespace tree, in the clear: a run of entries. Keys are those of api/records/decrypted_rows.h. */
#pragma once

#include "api/namespace.h"
#include "storage/engine.h"

/* The most rows that one check covers, skipped ones aside. */
#define CHUNK_CHECKED_ROWS 4096

/* Part of the format: never change. */
typedef enum {
    CHUNK_TREE = 'T',      /* the top namespace's path, and its record. A chunk by itself, the first and the last */
    CHUNK_NAMESPACE = 'N', /* an id, and the path below the top: the entries that follow are that namespace's */
    CHUNK_PUT = 'P',       /* a key and a value */
    CHUNK_DELETE = 'D',    /* a key */
    CHUNK_SKIP = 'S',      /* a key that has changed again, which the next check leaves out; in order */
    CHUNK_CHECK = 'C',     /* a range's first key; and the digest of its rows, then its end, if it has one */
} ChunkKind;

typedef struct {
    ChunkKind kind;
    Str key;
    Str value;
} ChunkEntry;

void chunk_add(Buf *chunk, ChunkKind kind, Str key, Str value);

/* Takes the next entry off `rest`. Fails with ERR_INVALID. */
RESULT chunk_next(Str *rest, ChunkEntry *out);

typedef struct {
    Str path;
    NamespaceId id;
    const Json *settings;
} ChunkTree;

Str chunk_of_tree(Arena *arena, const Namespace *top);
RESULT chunk_read_tree(Arena *arena, Str chunk, ChunkTree *out);

/* SHA-256 over the rows, but for those with a key in `skipped`. Both are sorted. */
RESULT chunk_digest(Arena *arena, Rows rows, StrList skipped, Str *out);
