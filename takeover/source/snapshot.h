/* The rows of a Raft snapshot, as `bao operator raft snapshot save` writes it. */
#pragma once

#include "takeover/source/source.h"

/* Reads the whole file, and fails with ERR_INVALID unless its SHA-256 sums are right. The caller closes the source. */
RESULT snapshot_source_open(const char *path, Source **out);
