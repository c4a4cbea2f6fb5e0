/* A part of a namespace tree, in the clear: a run of entries. Keys are those of api/records/decrypted_rows.h. */
#pragma once

#include "api/namespace.h"
#include "storage/engine.h"

/* The most rows that one check covers, skipped ones aside. */
#define PARCEL_CHECKED_ROWS 4096

/* Part of the format: never change. */
typedef enum {
    PARCEL_TREE = 'T',      /* the top namespace's path, and its record. A parcel by itself, the first and the last */
    PARCEL_NAMESPACE = 'N', /* an id, and the path below the top: the entries that follow are that namespace's */
    PARCEL_PUT = 'P',       /* a key and a value */
    PARCEL_DELETE = 'D',    /* a key */
    PARCEL_SKIP = 'S',      /* a key that has changed again, which the next check leaves out; in order */
    PARCEL_CHECK = 'C',     /* a range's first key; and the digest of its rows, then its end, if it has one */
} ParcelKind;

typedef struct {
    ParcelKind kind;
    Str key;
    Str value;
} ParcelEntry;

void parcel_add(Buf *parcel, ParcelKind kind, Str key, Str value);

/* Takes the next entry off `rest`. Fails with ERR_INVALID. */
RESULT parcel_next(Str *rest, ParcelEntry *out);

typedef struct {
    Str path;
    NamespaceId id;
    const Json *settings;
} ParcelTree;

Str parcel_of_tree(Arena *arena, const Namespace *top);
RESULT parcel_read_tree(Arena *arena, Str parcel, ParcelTree *out);

/* SHA-256 over the rows, but for those with a key in `skipped`. Both are sorted. */
RESULT parcel_digest(Arena *arena, Rows rows, StrList skipped, Str *out);
