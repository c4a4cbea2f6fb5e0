#include "server/cells/peers.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "base/encoding.h"
#include "base/net/http_pool.h"

#define KEPT_CONNECTIONS 32
#define CONNECT_TIME (2 * SECOND)
#define MAX_REPLY ((size_t)256 << 20)
#define MAX_CLOCK_SKEW (5 * MINUTE)
#define NOT_AUTHENTICATED FAIL(ERR_DENIED, "the request is not from a cell that this one trusts")

typedef struct {
    HttpPool connections;
    atomic_size_t address_index; /* which of its addresses to use */
} PeerPool;

struct Peers {
    const CellsConfig *config;
    PeerPool pools[]; /* one for each of the configuration's peers */
};

Result peers_new(const CellsConfig *config, Peers **out)
{
    Peers *peers = *out = calloc(1, sizeof(Peers) + config->peer_count * sizeof(PeerPool));
    ENSURE_ALLOCATED(peers);
    peers->config = config;
    for (size_t i = 0; i < config->peer_count; i++)
        http_pool_init(&peers->pools[i].connections, &config->peers[i].trust, KEPT_CONNECTIONS);
    return OK;
}

void peers_free(Peers *peers)
{
    for (size_t i = 0; i < peers->config->peer_count; i++)
        http_pool_destroy(&peers->pools[i].connections);
    free(peers);
}

const PeerConfig *peers_find(const Peers *peers, int64_t cell)
{
    return config_find_peer(peers->config, cell);
}

/* The headers that say who is asking. A proxy on the way may add others, and reorder them. */
static Str credentials_of(Arena *arena, Headers headers)
{
    StrList lines = {0};
    for (size_t i = 0; i < headers.count; i++) {
        const Header header = headers.items[i];
        if (str_starts(header.name, STR("x-vault-")) || str_is(header.name, "authorization"))
            strlist_add(arena, &lines, str_concat(arena, str_concat(arena, header.name, STR(":")), header.value));
    }
    strlist_sort(&lines);
    return strlist_join(arena, lines, STR("\n"));
}

static RESULT signed_text(Arena *arena, Str claims, const PeerRequest *request, Str *out)
{
    uint8_t digest[SHA256_SIZE];
    GUARD(sha256(request->body, digest));
    Buf text = buf_new(arena);
    buf_format(&text, "voucher\n%.*s\n%.*s\n", STR_ARG(claims), STR_ARG(request->method));
    /* A proxy on the way may percent-encode the target differently. */
    Str target;
    if (!url_decode(arena, request->target, false, &target))
        target = request->target;
    target = str_without_suffix(target, STR("?"));
    buf_add_big_endian(&text, target.len, sizeof(uint32_t));
    buf_add(&text, target);
    buf_add(&text, credentials_of(arena, request->headers));
    buf_add(&text, str_bytes(digest, sizeof digest));
    *out = buf_str(&text);
    return arena_check(arena);
}

static RESULT sign(Arena *arena, Str key, Str text, Str *out)
{
    uint8_t digest[SHA256_SIZE];
    GUARD(hmac_sha256(key, text, digest));
    *out = base64_encode(arena, str_bytes(digest, sizeof digest), BASE64_URL_UNPADDED);
    return arena_check(arena);
}

static RESULT format_signature(Arena *arena, int64_t own_id, const CellSignature *cell_signature,
                               const PeerRequest *request, Str *out)
{
    Json *via = json_new_array(arena);
    JSON_EACH_ITEM (cell, cell_signature->via)
        json_push(via, cell);
    json_push(via, json_new_int(arena, own_id));
    Json *claims = json_new_object(arena);
    json_set(claims, "via", via);
    json_set_int(claims, "to", cell_signature->peer->id);
    json_set_int(claims, "time", clock_now() / SECOND);
    json_set_str(claims, "client", cell_signature->client);
    json_set_int(claims, "port", cell_signature->client_port);
    const Str encoded = base64_encode(arena, json_to_text(arena, claims), BASE64_URL_UNPADDED);
    Str text;
    Str signature;
    GUARD(signed_text(arena, encoded, request, &text));
    GUARD(sign(arena, cell_signature->peer->keys.items[0], text, &signature));
    *out = str_format(arena, "%lld.%.*s.%.*s", (long long)own_id, STR_ARG(encoded), STR_ARG(signature));
    return OK;
}

static RESULT check_signature(Arena *arena, const PeerConfig *peer, Str claims, const PeerRequest *request, Str sent)
{
    Str text;
    GUARD(signed_text(arena, claims, request, &text));
    STRLIST_EACH (key, peer->keys) {
        Str expected;
        GUARD(sign(arena, *key, text, &expected));
        if (crypto_equal(expected, sent))
            return OK;
    }
    return NOT_AUTHENTICATED;
}

Result cell_signature_verify(const CellsConfig *config, Arena *arena, const PeerRequest *request, CellSignature *out)
{
    Str rest = headers_get(request->headers, CELL_SIGNATURE_HEADER);
    if (rest.len == 0)
        return OK;
    Str sender;
    Str encoded;
    int64_t id = 0;
    const bool is_whole = str_next(&rest, '.', &sender) && str_next(&rest, '.', &encoded) && str_to_int(sender, &id);
    const PeerConfig *peer = is_whole ? config_find_peer(config, id) : NULL;
    if (peer == NULL)
        return NOT_AUTHENTICATED;
    GUARD(check_signature(arena, peer, encoded, request, rest));

    Str text;
    const Json *claims = NULL;
    if (!base64_decode(arena, encoded, BASE64_URL_UNPADDED, &text) || failed(json_parse(arena, text, NULL, &claims)) ||
        json_get_int(claims, "to") != config->id)
        return NOT_AUTHENTICATED;
    const int64_t made = json_get_int(claims, "time");
    const Time now = clock_now();
    ENSURE(made >= (now - MAX_CLOCK_SKEW) / SECOND && made <= (now + MAX_CLOCK_SKEW) / SECOND, ERR_DENIED,
           "the clocks of the two cells are more than five minutes apart");
    *out = (CellSignature){peer, json_get(claims, "via"), json_get_str(claims, "client"),
                           (uint16_t)json_get_int(claims, "port")};
    return OK;
}

bool cell_signature_has_passed(const CellSignature *cell_signature, int64_t cell)
{
    JSON_EACH_ITEM (passed, cell_signature->via) {
        if (json_as_int(passed) == cell)
            return true;
    }
    return false;
}

static RESULT make_call(const Peers *peers, Arena *arena, const CellSignature *cell_signature,
                        const PeerRequest *request, HttpCall *out)
{
    HttpHeader *headers = ARENA_ARRAY(arena, HttpHeader, request->headers.count + 1);
    ENSURE_ALLOCATED(headers);
    headers[0].name = STR(CELL_SIGNATURE_HEADER);
    GUARD(format_signature(arena, peers->config->id, cell_signature, request, &headers[0].value));
    for (size_t i = 0; i < request->headers.count; i++)
        headers[i + 1] = (HttpHeader){request->headers.items[i].name, request->headers.items[i].value};
    *out = (HttpCall){
        .method = str_copy(arena, request->method).ptr,
        .headers = headers,
        .header_count = request->headers.count + 1,
        .body = request->body,
        .connect_timeout = CONNECT_TIME,
        .max_reply = MAX_REPLY,
        .sends_once = true,
        .is_relayed = true,
    };
    return arena_check(arena);
}

Result peers_call(Peers *peers, Arena *arena, const CellSignature *cell_signature, const PeerRequest *request,
                  Duration timeout, HttpReply *out)
{
    const PeerConfig *peer = cell_signature->peer;
    PeerPool *pool = &peers->pools[peer - peers->config->peers];
    size_t address_index = pool->address_index;
    HttpCall call;
    GUARD(make_call(peers, arena, cell_signature, request, &call));
    call.url = str_concat(arena, peer->addresses.items[address_index % peer->addresses.count], request->target);
    call.timeout = timeout;

    SCOPED(http_client_free) HttpClient *client = NULL;
    GUARD(http_pool_take(&pool->connections, &client));
    const Result result = http_client_call(client, arena, &call, out);
    if (result.kind == ERR_UNAVAILABLE || (!failed(result) && out->status == 503))
        atomic_compare_exchange_strong(&pool->address_index, &address_index, address_index + 1);
    if (result.kind == ERR_UNAVAILABLE)
        return FAIL(http_client_has_sent(client) ? ERR_UNAVAILABLE : ERR_NOT_ACTIVE, "cell %lld did not answer: %s",
                    (long long)peer->id, error_message());
    http_pool_keep(&pool->connections, &client);
    return result;
}
