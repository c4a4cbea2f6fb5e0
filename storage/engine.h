/* What a storage engine provides: ordered keys, and atomic, durable, numbered commits. It sees only ciphertext. */
#pragma once

#include "base/str.h"

#define STORAGE_MAX_KEY 511

/* The number of commits so far. */
typedef uint64_t Position;
/* Of a snapshot whose position is not known until the engine has been followed. */
#define POSITION_UNKNOWN UINT64_MAX

/* The keys from `from` up to, and without, `to`. */
typedef struct {
    Str from;
    Str to;
} KeyRange;

typedef struct {
    Str key;
    Str value;
    bool present;  /* false for a key that is absent, or is to be deleted */
    bool is_quiet; /* a change that the commit log leaves out: see store_put_quietly */
} Row;

typedef struct {
    Row *items;
    size_t count;
    size_t capacity;
} Rows;

/* Commits that others have made. */
typedef struct {
    Position head;       /* the last one's */
    const Rows *commits; /* the sorted keys of each, up to `head`; NULL if anything at all may have changed */
    size_t count;
    bool has_more;
} NewCommits;

typedef struct Engine Engine;

/* Reads may come from many threads, beside one commit at a time. Each reports in `at` the position of the snapshot
 * that it saw, and copies what it returns into the arena. */
struct Engine {
    const char *type;
    RESULT (*get)(Engine *engine, Arena *arena, Str key, Row *out, Position *at);
    /* Appends the first `limit` rows of the range, in order. */
    RESULT (*scan)(Engine *engine, Arena *arena, KeyRange range, size_t limit, Rows *out, Position *at);
    /* Applies all of the changes, sorted by key, or none, as commit number `position`. ERR_NOT_ACTIVE says
     * that none was, and that this process may no longer write; ERR_UNAVAILABLE that the outcome is unknown. */
    RESULT (*commit)(Engine *engine, const Row *changes, size_t count, Position position);
    /* What has been committed since its last report or commit. NULL for an engine that only this process writes. */
    RESULT (*follow)(Engine *engine, Arena *arena, NewCommits *out);
    void (*close)(Engine *engine);
};

/* Each returns an engine for store_open to take over. */
RESULT memory_engine_open(Engine **out);
/* Creates the folder if need be. Fails if another process has it open. */
RESULT lmdb_engine_open(const char *folder, Engine **out);
/* For looking at a folder that a server may have open: it creates nothing, and its commits fail. ERR_NOT_FOUND says
 * that there is no store yet. */
RESULT lmdb_engine_open_to_read(const char *folder, Engine **out);

/* Appends a row whose bytes are borrowed, or copied into the arena. */
RESULT rows_add(Arena *arena, Rows *rows, Row row);
RESULT rows_add_copy(Arena *arena, Rows *rows, Str key, Str value);

/* The keys that start with `prefix`, which has a byte other than 0xff. */
KeyRange key_range_of_prefix(Arena *arena, Str prefix);
