/* `cell_id`, and the `cell` blocks that name the clusters which this one trusts. */
#pragma once

#include "base/net/http_client.h"
#include "server/config/section.h"

typedef struct {
    int64_t id;
    StrList addresses; /* https, without a final slash */
    HttpTrust trust;
    StrList keys; /* the first signs, and any verifies: each key in each form of base/os/key_file.h */
} PeerConfig;

typedef struct {
    int64_t id; /* 0 for a cluster that is no cell */
    const PeerConfig *peers;
    size_t peer_count;
} CellsConfig;

RESULT config_read_cells(Section *top, CellsConfig *cells);

/* Once all files are read. */
RESULT config_check_cells(const CellsConfig *cells);

/* NULL if there is none. */
const PeerConfig *config_find_peer(const CellsConfig *cells, int64_t id);
