#include "tests/fuzz/fixture.h"

#include "server/cells/transfer_runner.h"
#include "server/jobs/keyring_maintenance.h"
#include "server/jobs/task_runner.h"
#include "server/lifecycle/lifecycle.h"

#define SETTINGS                                                                 \
    "storage \"inmem\" {} listener \"tcp\" { tls_disable = true } cell_id = 1\n" \
    "cell \"2\" { address = \"https://cell.invalid\", shared_key = \"" CELL_KEY "\" }"

Node *fixture;
Str fixture_share;

Node *fixture_open(Arena *arena)
{
    Config *config = ARENA_NEW(arena, Config);
    StrList warnings = {0};
    Node *node = NULL;
    CHECK(config != NULL);
    CHECK_OK(config_load_after(arena, STR(SETTINGS), (StrList){0}, config, &warnings));
    CHECK_OK(node_open(config, &node));
    /* What other threads reach would count as the input's doing. */
    transfer_runner_stop(TAKE(node->transfer_runner));
    task_runner_stop(TAKE(node->task_runner));
    keyring_maintenance_stop(TAKE(node->keyrings));
    return node;
}

void fixture_start(Arena *arena)
{
    const InitOptions options = {.counts.unseal = {1, 1}, .root_token = STR(ROOT_TOKEN)};
    InitResult keys;
    fixture = fixture_open(arena);
    CHECK_OK(lifecycle_initialise(fixture->lifecycle, arena, &options, &keys));
    fixture_share = keys.shares.unseal.items[0];
    CHECK_OK(lifecycle_offer_share(fixture->lifecycle, &(ShareOffer){.share = fixture_share}));
}

Txn *fixture_begin(Arena *arena)
{
    Txn *txn = NULL;
    CHECK_OK(txn_begin(&fixture->database, arena, STORE_MAY_BLOCK, &txn));
    return txn;
}

Result fixture_send(Txn *txn, Operation operation, Str path, const Json *data, Response *out)
{
    *out = (Response){0};
    GUARD(pipeline_serve_internal(&fixture->services, txn, STR(ROOT_TOKEN), operation, path, data, out));
    /* As the reply would be, so that all of it is read. */
    (void)json_to_text(txn_arena(txn), out->data);
    (void)json_to_text(txn_arena(txn), out->auth);
    return OK;
}

Result fixture_call(Txn *txn, Str line, Response *out)
{
    Str name;
    Str path;
    Operation operation = OP_READ;
    CHECK(str_next(&line, ' ', &name) && operation_parse(name, &operation) && str_next(&line, ' ', &path));
    const Json *data = line.len > 0 ? json_of(txn_arena(txn), str_copy(txn_arena(txn), line).ptr) : NULL;
    return fixture_send(txn, operation, path, data, out);
}

const Json *fixture_do(Arena *arena, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const Str line = str_vformat(arena, format, arguments);
    va_end(arguments);
    SCOPED(arena_free) Arena *scratch = arena_new(0);
    CHECK(scratch != NULL);
    Txn *txn = fixture_begin(scratch);
    Response response;
    CHECK_OK(error_context(fixture_call(txn, line, &response), "%s", line.ptr));
    CHECK_OK(txn_commit(txn));
    return json_clone(arena, response.auth != NULL ? response.auth : response.data);
}
