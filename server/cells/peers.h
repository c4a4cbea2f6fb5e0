/* Calls between cells. Each goes over verified TLS and carries a cell signature: a header, signed with the key that the
 * two cells share, that says where the request comes from and is valid for that request alone. */
#pragma once

#include "api/routes/request.h"
#include "server/config/cells.h"

#define CELL_SIGNATURE_HEADER "x-coffer-cell"
#define PEERS_MAX_HOPS 4

/* All zeroes for a request that came straight from a client. */
typedef struct CellSignature {
    const PeerConfig *peer;
    const Json *via; /* the ids of the cells that it has passed, the peer's last */
    Str client;      /* the address of the client; empty if the peer speaks for itself */
    uint16_t client_port;
} CellSignature;

typedef struct {
    Str method;
    Str target; /* path and query */
    Headers headers;
    Str body;
} PeerRequest;

/* The connections that are kept open. Safe to use from any thread. */
typedef struct Peers Peers;

RESULT peers_new(const CellsConfig *config, Peers **out);
void peers_free(Peers *peers);

/* NULL if no `cell` block has this id. */
const PeerConfig *peers_find(const Peers *peers, int64_t cell);

/* Sends the request to the signature's peer, on behalf of its client, and waits. Fails with ERR_NOT_ACTIVE if the peer
 * is sure not to have received it, and with ERR_UNAVAILABLE if it may have. The next call then tries the peer's next
 * address. */
RESULT peers_call(Peers *peers, Arena *arena, const CellSignature *cell_signature, const PeerRequest *request,
                  Duration timeout, HttpReply *out);

/* Reads the request's cell signature, if it has one. Fails with ERR_DENIED unless a peer made it, lately, for this
 * request. */
RESULT cell_signature_verify(const CellsConfig *config, Arena *arena, const PeerRequest *request, CellSignature *out);

bool cell_signature_has_passed(const CellSignature *cell_signature, int64_t cell);
