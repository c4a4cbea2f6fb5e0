#include "server/cells/destination_client.h"

#include "base/encoding.h"
#include "server/cells/encrypted_stream.h"

#define CALL_TIME (20 * SECOND)
#define CALL_TIME_WHILE_PAUSED (3 * SECOND)

static RESULT derive_key(Arena *arena, Str shared_key, Str id, StreamKey *out)
{
    uint8_t *key = ARENA_ARRAY(arena, uint8_t, SHA256_SIZE);
    ENSURE_ALLOCATED(key);
    *out = (StreamKey){.secret = str_bytes(key, SHA256_SIZE)};
    return hmac_sha256(shared_key, str_concat(arena, STR("move\n"), id), key);
}

static RESULT read_answer(Arena *arena, int64_t cell, HttpReply reply, const Json **out)
{
    const Json *body = NULL;
    if (failed(json_parse(arena, reply.body, NULL, &body)))
        body = NULL;
    *out = json_get(body, "data");
    if (reply.status == 200 && *out != NULL)
        return OK;
    const bool is_final = reply.status / 100 == 4 && reply.status != 408 && reply.status != 429;
    return FAIL(is_final ? ERR_INVALID : ERR_UNAVAILABLE, "cell %lld answered %d: %.*s", (long long)cell, reply.status,
                STR_ARG(json_as_str(json_at(json_get(body, "errors"), 0))));
}

Result destination_send(Peers *peers, const Transfer *transfer, Arena *arena, const char *step, Str chunk,
                        const Json **out)
{
    const CellSignature cell_signature = {.peer = peers_find(peers, transfer->cell)};
    ENSURE(cell_signature.peer != NULL, ERR_INVALID, "cell %lld has no \"cell\" block here", (long long)transfer->cell);
    StreamKey key;
    GUARD(derive_key(arena, cell_signature.peer->keys.items[0], transfer->id, &key));
    GUARD(stream_seal_one(arena, key, chunk, &chunk));
    Json *body = json_new_object(arena);
    json_set_int(body, "sequence", transfer->sequence);
    json_set_str(body, "parcel", base64_encode_vartime(arena, chunk, BASE64_STANDARD));
    const PeerRequest request = {
        .method = STR("POST"),
        .target = str_format(arena, "/v1/sys/cells/arrivals/%.*s/%s", STR_ARG(transfer->id), step),
        .body = json_to_text(arena, body),
    };
    const Duration timeout = transfer_blocks_writes(transfer) ? CALL_TIME_WHILE_PAUSED : CALL_TIME;
    HttpReply reply;
    ENSURE(!failed(peers_call(peers, arena, &cell_signature, &request, timeout, &reply)), ERR_UNAVAILABLE, "%s",
           error_message());
    return read_answer(arena, transfer->cell, reply, out);
}

Result destination_open_request(Arena *arena, const PeerConfig *peer, Str id, Str encoded, Str *chunk)
{
    Str sealed;
    ENSURE(base64_decode_vartime(arena, encoded, BASE64_STANDARD, &sealed), ERR_INVALID, "the parcel is not base64");
    STRLIST_EACH (shared_key, peer->keys) {
        /* There may be many keys to try, and each try takes as much memory as the chunk. */
        SCOPED(arena_free) Arena *scratch = arena_new(0);
        ENSURE_ALLOCATED(scratch);
        StreamKey key;
        GUARD(derive_key(scratch, *shared_key, id, &key));
        Str plaintext;
        const Result opened = stream_open_one(scratch, key, sealed, &plaintext);
        if (opened.kind == ERR_INVALID)
            continue;
        GUARD(opened);
        *chunk = str_copy(arena, plaintext);
        return arena_check(arena);
    }
    return FAIL(ERR_INVALID, "the parcel does not open: " STREAM_DAMAGED);
}
