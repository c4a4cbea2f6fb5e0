/* A row as the database holds it, changed by someone who has no key: its number, a space, and its new value. A server
 * starts on that store, and is unsealed. It may refuse, but must never give a wrong secret.
 *
 * The target encrypts a keyring and the state of its maintenance, so that their parsers are reached too. */
#include "seal/barrier/maintenance.h"
#include "seal/barrier/root_key.h"
#include "server/lifecycle/lifecycle.h"
#include "storage/keyspace.h"
#include "tests/fuzz/fixture.h"

MUTATE_AS_JSON

static const char *const USES[] = {
    "read sys/key-status",     "read sys/keyring",
    "read sys/keyring/config", "read sys/seals",
    "update sys/rotate",       "read sys/namespaces/tenant/seal-status",
    "delete sys/keyring/1",    "update sys/generate-root-token/attempt",
};

static const uint8_t UPKEEP_SCOPE[BARRIER_SCOPE_SIZE];
static Node *original; /* which made the rows, and holds their keys */
static Rows rows;
static Str root_key;
static Str tenant_unsealing;

static bool is_under_root_key(Arena *arena, Row row, Str *plaintext)
{
    return !failed(root_key_decrypt(arena, root_key, row.key, row.value, plaintext));
}

static bool is_maintenance(Row row)
{
    return str_is(row.key, KEYSPACE_KEYRING_MAINTENANCE);
}

static StoreTxn *begin_on_original(Arena *arena)
{
    StoreTxn *txn = NULL;
    CHECK_OK(store_begin(original->database.store, arena, STORE_MAY_BLOCK, &txn));
    return txn;
}

static void do_maintenance(void)
{
    Duration rest = 0;
    (void)failed(maintenance_work(fixture->database.barrier, &(Throttle){0}, &rest));
}

void fuzz_prepare(Arena *arena)
{
    fixture_start(arena);
    original = fixture;
    const Json *sealable = fixture_do(arena, "update sys/namespaces/tenant " TENANT_SEAL);
    tenant_unsealing = str_format(arena, "update sys/namespaces/tenant/unseal {'key':'%.*s'}",
                                  STR_ARG(json_as_str(json_at(json_get(sealable, "key_shares"), 0))));
    fixture_do(arena, "update sys/rotate");
    fixture_do(arena, "update sys/keyring/config {'records_per_second':1}");
    fixture_do(arena, "update cubbyhole/a {'k':'" MARKER "'}");
    do_maintenance(); /* leaves a scan under way */
    CHECK_OK(barrier_root_key(fixture->database.barrier, arena, &root_key));
    CHECK_OK(store_scan(txn_store(fixture_begin(arena)), (KeyRange){STR("a"), STR("z")}, SIZE_MAX, &rows));
    for (size_t i = 0; i < rows.count; i++) {
        Str value;
        if (is_maintenance(rows.items[i]))
            CHECK_OK(barrier_decrypt(original->database.barrier, begin_on_original(arena), arena, UPKEEP_SCOPE,
                                     rows.items[i], &value));
        else if (!is_under_root_key(arena, rows.items[i], &value))
            value = rows.items[i].value;
        add_numbered_seeds(arena, i, value);
    }
}

static void fill_store(Arena *arena, const Row *changed, Str value)
{
    Str plaintext;
    if (is_maintenance(*changed))
        CHECK_OK(barrier_encrypt(original->database.barrier, begin_on_original(arena), arena, UPKEEP_SCOPE,
                                 changed->key, value, &value));
    else if (is_under_root_key(arena, *changed, &plaintext))
        CHECK_OK(root_key_encrypt(arena, root_key, changed->key, value, &value));
    Txn *txn = fixture_begin(arena);
    for (const Row *row = rows.items; row < rows.items + rows.count; row++)
        CHECK_OK(store_put(txn_store(txn), row->key, row == changed ? value : row->value));
    CHECK_OK(txn_commit(txn));
}

static bool succeeds(Arena *arena, Str line, Response *out)
{
    const Result result = fixture_call(fixture_begin(arena), line, out);
    CHECK(!failed(result) || !has_marker(str_of(error_message())));
    return !failed(result);
}

static void unseal_and_use(Arena *arena)
{
    Response response;
    if (failed(lifecycle_refresh(fixture->lifecycle)))
        return;
    (void)succeeds(arena, STR("read sys/seal-status"), &response);
    if (failed(lifecycle_offer_share(fixture->lifecycle, &(ShareOffer){.share = fixture_share})) ||
        !lifecycle_is_unsealed(fixture->lifecycle))
        return;
    if (succeeds(arena, STR("read cubbyhole/a"), &response))
        CHECK(str_is(json_get_str(response.data, "k"), MARKER));
    (void)succeeds(arena, tenant_unsealing, &response);
    for (size_t i = 0; i < COUNT_OF(USES); i++)
        (void)succeeds(arena, str_of(USES[i]), &response);
    do_maintenance();
}

void fuzz_one(Arena *arena, Str input)
{
    Str digits;
    Str value;
    int64_t number = 0;
    if (has_marker(input) || !str_cut(input, ' ', &digits, &value) || !str_to_int(digits, &number))
        return;
    fixture = fixture_open(arena);
    Arena *scratch = arena_new(4096);
    CHECK(scratch != NULL);
    fill_store(scratch, &rows.items[(uint64_t)number % rows.count], value);
    unseal_and_use(scratch);
    arena_free(scratch);
    node_close(TAKE(fixture));
}
