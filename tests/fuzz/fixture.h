/* A whole server in memory, without listeners or background work. */
#pragma once

#include "server/node.h"
#include "server/pipeline/pipeline.h"
#include "tests/fuzz/confine.h"
#include "tests/fuzz/fuzz.h"

#define ROOT_TOKEN "r00t-7f3a9c"
#define CELL_KEY "the key that cells 1 and 2 share"
/* The body that gives a new namespace a seal of its own. */
#define TENANT_SEAL "{'seal':'seal \\'shamir\\' { shares = 1, threshold = 1 }'}"

extern Node *fixture;
/* The one share that unseals it. */
extern Str fixture_share;

/* Opens an empty node, which the caller closes. Its configuration is in the arena. */
Node *fixture_open(Arena *arena);

/* Sets `fixture` to a node that is initialised and unsealed. */
void fixture_start(Arena *arena);

/* Begins a transaction. Inputs never commit theirs, so each finds the same store. */
Txn *fixture_begin(Arena *arena);

/* A request of the root token's. */
RESULT fixture_send(Txn *txn, Operation operation, Str path, const Json *data, Response *out);

/* The same from a line: an operation, a path, and perhaps an object as json_of takes it, with spaces between them. */
RESULT fixture_call(Txn *txn, Str line, Response *out);

/* The same for a request that must succeed, and is committed. Returns its response's `auth`, or else its data. */
const Json *fixture_do(Arena *arena, const char *format, ...) PRINTF_LIKE(2, 3);
