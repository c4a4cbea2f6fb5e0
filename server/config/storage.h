/* Reads the `storage` block, and opens the storage engine that it names. */
#pragma once

#include "server/config/config.h"
#include "storage/postgres/postgres.h"

typedef enum {
    STORAGE_MEMORY,
    STORAGE_LMDB,
    STORAGE_POSTGRES,
} StorageKind;

typedef struct {
    StorageKind kind;
    Str path; /* LMDB's */
    PostgresOptions postgres;
} StorageSettings;

/* Checks the block's options and logs those that mean nothing. It opens nothing. A failure names the block. */
RESULT storage_read_settings(Arena *arena, const TypedBlock *block, StorageSettings *out);

typedef struct {
    Engine *engine;     /* for store_open */
    Postgres *postgres; /* the same engine, if it is PostgreSQL's; otherwise NULL */
    PostgresOptions postgres_options;
} OpenedStorage;

/* The options live in the arena. A failure names the block. */
RESULT storage_open(Arena *arena, const TypedBlock *block, OpenedStorage *out);
