/* LMDB reads its file through a map, where a page past the end raises SIGBUS. */
#pragma once

#include <lmdb.h>

#include "base/result.h"
#include "base/scope.h"

DEFINE_CLEANUP(MDB_txn, mdb_txn_abort)
DEFINE_CLEANUP(MDB_cursor, mdb_cursor_close)

/* Fails if the file lacks a page that is in use. Call it before any transaction, from one thread at a time. */
RESULT lmdb_check_length(MDB_env *env);
