/* What nodes and cells send each other, behind TLS and signatures: a message's head, then its body. */
#include "base/encoding.h"
#include "engines/transit/keys/use_counts.h"
#include "server/cells/peers.h"
#include "server/cluster/internal.h"
#include "storage/postgres/internal.h"
#include "tests/fuzz/fixture.h"

MUTATE_AS_JSON

/* It is only ever asked for its place in the log. */
static Postgres unconnected = {.mutex = PTHREAD_MUTEX_INITIALIZER};
static Cluster cluster = {.postgres = &unconnected, .is_ha = true, .mutex = PTHREAD_MUTEX_INITIALIZER};

static void add_answer_as_seed(Arena *arena, const char *kind, const Json *content, Str body)
{
    add_seed(arena, str_format(arena, "{\"kind\":\"%s\",\"content\":%s}" DIVIDER "%.*s", kind,
                               json_to_text(arena, content).ptr, STR_ARG(body)));
}

void fuzz_prepare(Arena *arena)
{
    fixture_start(arena);
    cluster.config = fixture->config;
    cluster.database = &fixture->database;
    cluster.lifecycle = fixture->lifecycle;
    cluster.rpc_handlers = NODE_RPC_HANDLERS;
    cluster.rpc_context = fixture;
    const Json *sealable = fixture_do(arena, "update sys/namespaces/tenant " TENANT_SEAL);
    fixture_do(arena, "update sys/namespaces/tenant/unseal {'key':'%.*s'}",
               STR_ARG(json_as_str(json_at(json_get(sealable, "key_shares"), 0))));
    fixture_do(arena, "update sys/mounts/transit {'type':'transit'}");
    fixture_do(arena, "update transit/encrypt/k {'plaintext':''}");
    fixture_do(arena, "update sys/policies/acl/p {'policy':'path \\'transit/*\\' { policy = \\'read\\' }'}");
    fixture_do(arena, "update auth/token/create {'id':'reader','policies':['p'],'no_default_policy':true}");

    RpcMessage keys;
    CHECK_OK(answer_message(&cluster, arena, STR("tenant-keys"), (RpcMessage){.body = STR("[]")}, &keys));
    add_answer_as_seed(arena, "tenant-keys", NULL, keys.body);
    const Json *uses = use_counts_drain(arena);
    CHECK(json_count(uses) == 1);
    add_answer_as_seed(arena, "key-uses", uses, STR_EMPTY);
    Json *too_many = json_new_object(arena);
    json_set_key(too_many, json_members(uses)->key, json_of(arena, "{'encrypt':9223372036854775807}"));
    add_answer_as_seed(arena, "key-uses", too_many, STR_EMPTY);
}

static void answer(Arena *arena, RpcMessage message)
{
    const RpcMessage content = {json_get(message.head, "content"), message.body};
    RpcMessage reply = {0};
    Str encoded;
    if (is_accepted_discreetly(answer_message(&cluster, arena, json_get_str(message.head, "kind"), content, &reply)))
        CHECK_OK(rpc_message_encode(arena, reply, &encoded));
    /* What was only noted is used later. */
    (void)json_to_text(arena, cluster_describe_nodes(&cluster, arena, fixture->config));
    (void)is_accepted(use_counts_flush(&fixture->database));
}

/* Signs the claims as cell 2 would for an empty request. */
static void check_voucher(Arena *arena, Str claims)
{
    const Str encoded = base64_encode(arena, claims, BASE64_URL_UNPADDED);
    uint8_t digest[SHA256_SIZE];
    Buf text = buf_new(arena);
    buf_format(&text, "voucher\n%s\n\n", encoded.ptr);
    buf_add_big_endian(&text, 0, sizeof(uint32_t));
    CHECK_OK(sha256(STR_EMPTY, digest));
    buf_add(&text, str_bytes(digest, sizeof digest));
    CHECK_OK(hmac_sha256(STR(CELL_KEY), buf_str(&text), digest));
    const Str signature = base64_encode(arena, str_bytes(digest, sizeof digest), BASE64_URL_UNPADDED);

    PeerRequest request = {0};
    CellSignature cell_signature = {0};
    headers_add(arena, &request.headers, STR(CELL_SIGNATURE_HEADER),
                str_format(arena, "2.%s.%s", encoded.ptr, signature.ptr));
    if (!is_accepted_discreetly(cell_signature_verify(&fixture->config->cells, arena, &request, &cell_signature)))
        return;
    (void)cell_signature_has_passed(&cell_signature, 1);
    request.body = STR("another");
    CHECK(failed(cell_signature_verify(&fixture->config->cells, arena, &request, &cell_signature)));
}

void fuzz_one(Arena *arena, Str input)
{
    RpcMessage message;
    size_t size = 0;
    if (is_accepted_discreetly(rpc_message_decode(arena, input, &message)))
        CHECK(!failed(rpc_message_measure(input, &size)) && size == input.len - MESSAGE_PREFIX_SIZE);
    Bookmark bookmark;
    CHECK(!bookmark_decode(input, &bookmark) || str_eq(bookmark_encode(arena, bookmark), input));

    const Str head = next_part(arena, &input);
    RpcMessage sent = {.body = input};
    Str encoded;
    check_voucher(arena, head);
    if (failed(json_parse(arena, head, NULL, &sent.head)) || sent.head->kind != JSON_OBJECT)
        return;
    CHECK_OK(rpc_message_encode(arena, sent, &encoded));
    CHECK_OK(rpc_message_decode(arena, exact_copy(arena, encoded), &message));
    CHECK(json_same(message.head, sent.head) && str_eq(message.body, sent.body));
    answer(arena, message);
}
