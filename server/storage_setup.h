/* From a `storage` block to its engine. */
#pragma once

#include "server/config/config.h"
#include "storage/postgres/postgres.h"

typedef struct {
    Engine *engine;     /* for store_open */
    Postgres *postgres; /* the same engine, if it is PostgreSQL's; otherwise NULL */
    PostgresOptions postgres_options;
} OpenedStorage;

/* The options live in the arena. A failure names the block. */
RESULT storage_open(Arena *arena, const TypedBlock *block, OpenedStorage *out);
