/* Leases. Those of secrets are converted here, and a token's is part of the token. */
#include "auth/lease/secret_records.h"
#include "auth/token_namespace.h"
#include "base/strmap.h"
#include "takeover/format/go_json.h"
#include "takeover/kinds/kinds.h"
#include "takeover/kinds/token_rows.h"
#include "takeover/kinds/tokens.h"

/* In a token's namespace: a folder for each token, with a row for each of its leases. */
#define HELD_ROWS "sys/expire/token/"

enum {
    OPENBAO_SERVICE_TOKEN = 1,
    OPENBAO_BATCH_TOKEN = 2,
};

static const char *const INTERNAL_MEMBERS[] = {"username", "role", "db_name", "revocation_statements"};

static bool is_of_token(const Json *row)
{
    return json_kind(json_get(row, "auth")) == JSON_OBJECT;
}

static RESULT read_item(Item *item, const Json **out)
{
    item->path = item->name;
    return item_json(item, out);
}

/* A lease's holder: the token whose revocation ends it */

typedef struct {
    Arena *arena;
    StrMap token_hashes; /* by lease id */
} HeldIndex;

static RESULT index_held(Item *item, void *context)
{
    HeldIndex *index = context;
    Str *hash = ARENA_NEW(index->arena, Str);
    ENSURE_ALLOCATED(hash);
    *hash = str_copy(index->arena, str_slice(item->name, 0, str_find_byte(item->name, '/')));
    return strmap_put(index->arena, &index->token_hashes, str_copy(index->arena, item->value), hash);
}

static RESULT load_held(const Item *ns, Arena *lasting, void **out)
{
    HeldIndex *index = *out = ARENA_NEW(lasting, HeldIndex);
    ENSURE_ALLOCATED(index);
    *index = (HeldIndex){.arena = lasting};
    GUARD(item_each_row(ns, STR(HELD_ROWS), index_held, index));
    return arena_check(lasting);
}

/* A batch token's lease is held by that token's parent, which only the index names. */
static RESULT find_batch_parent(const Item *item, Str lease_id, TokenRows *out)
{
    for (const Namespace *above = item->ns; above != NULL; above = above->parent) {
        Item ns;
        void *index = NULL;
        GUARD(item_in_namespace(item, namespace_id_format(item->arena, above->id), &ns));
        GUARD(item_memo(&ns, load_held, &index));
        const Str *hash = strmap_get(&((const HeldIndex *)index)->token_hashes, lease_id);
        if (hash == NULL)
            continue;
        const Json *entry = NULL;
        GUARD(item_read_json(&ns, str_concat(item->arena, STR(TOKEN_ROWS), *hash), &entry));
        *out = (TokenRows){.ns = ns, .hash = *hash};
        return entry != NULL ? token_rows_of_entry(&ns, entry, out) : OK;
    }
    return OK;
}

/* `out` has no namespace if the lease has no holder, and no entry if its holder is gone. */
static RESULT find_holder(const Item *item, const Json *row, TokenRows *out)
{
    *out = (TokenRows){0};
    if (json_get_int(row, "token_type") == OPENBAO_BATCH_TOKEN)
        return find_batch_parent(item, json_get_str(row, "lease_id"), out);
    const Str token = json_get_str(row, "client_token");
    return token.len > 0 ? token_rows_read(item, token, out) : OK;
}

/* From OpenBao */

static RESULT read_holder(const Item *item, const Json *row, SecretLease *lease)
{
    TokenRows holder;
    ConvertedToken converted;
    GUARD(find_holder(item, row, &holder));
    if (holder.ns.scope == NULL)
        return OK;
    GUARD(token_rows_convert(&holder, &converted));
    if (converted.token != NULL) {
        lease->holder_ns = converted.token->ns->id;
        lease->holder = holder_folder(item->arena, token_ref(converted.token));
    } else if (converted.obstacle == NULL) {
        lease->expires = lease->issued; /* it was being revoked with its token */
    }
    return OK;
}

static RESULT convert_secret_lease(const Item *item, const Json *row, SecretLease *out)
{
    Item mount;
    GUARD(item_in_mount(item, item->name, &mount));
    ENSURE(mount.scope != NULL && mount.mount != NULL && str_is(mount.mount->type, "database"), ERR_INVALID,
           "Coffer cannot revoke this leased secret: revoke it in OpenBao first");
    const Json *data = json_get(json_get(row, "secret"), "internal_data");
    ENSURE(json_get_str(data, "username").len > 0 && json_get_str(data, "db_name").len > 0, ERR_INVALID,
           "the lease names no user or no database");
    Json *internal = json_new_object(item->arena);
    for (size_t i = 0; i < COUNT_OF(INTERNAL_MEMBERS); i++)
        json_set(internal, INTERNAL_MEMBERS[i], json_get(data, INTERNAL_MEMBERS[i]));

    Str random;
    (void)token_split_namespace(str_from(item->name, str_find_last_byte(item->name, '/') + 1), &random);
    *out = (SecretLease){
        .ns = item->ns,
        .name = str_format(item->arena, "%llu/%.*s", (unsigned long long)mount.mount->area, STR_ARG(random)),
        .id = item->name,
        .mount_type = mount.mount->type,
        .mount_accessor = mount.mount->accessor,
        .target = json_get_str(data, "db_name"),
        .internal = internal,
        .is_granted = true,
    };
    if (mount.mount->hash_key != NULL)
        out->mount_hash_key = str_bytes(mount.mount->hash_key, NAME_HASH_KEY_SIZE);
    GUARD(go_json_get_time(row, "issue_time", &out->issued));
    GUARD(go_json_get_time(row, "expire_time", &out->expires));
    GUARD(go_json_get_time(row, "last_renewal_time", &out->renewed));
    ENSURE(out->issued > 0 && out->expires > 0, ERR_INVALID, "the lease has no time of issue or of expiry");
    /* It cannot outlast its batch token, which lapses. */
    if (json_get_int(row, "token_type") == OPENBAO_BATCH_TOKEN)
        out->limit = out->expires;
    return read_holder(item, row, out);
}

static RESULT load_by_id(const Item *item, Str id, SecretLease **out)
{
    *out = NULL;
    const Lease *lease = NULL;
    GUARD(lease_get(item->txn, item->ns, id, &lease));
    const bool is_secret = lease != NULL && str_is(lease->kind, SECRET_LEASE.name);
    return is_secret ? secret_load(item->txn, item->ns, lease->subject, out) : OK;
}

static RESULT remove_secret_lease(const Item *item)
{
    SecretLease *stored = NULL;
    GUARD(load_by_id(item, item->name, &stored));
    return secret_store(item->txn, stored, NULL);
}

static RESULT convert(Item *item)
{
    const Json *row = NULL;
    GUARD(read_item(item, &row));
    if (is_of_token(row))
        return token_kind_convert(item, json_get_str(row, "client_token"));
    SecretLease lease;
    GUARD(convert_secret_lease(item, row, &lease));
    item_count(item, "leases of secrets", 1);
    GUARD(remove_secret_lease(item));
    return secret_store(item->txn, NULL, &lease);
}

static RESULT remove_lease(Item *item)
{
    const Json *row = NULL;
    if (item->is_replaced || failed(read_item(item, &row)))
        return OK;
    return is_of_token(row) ? token_kind_convert(item, json_get_str(row, "client_token")) : remove_secret_lease(item);
}

static RESULT verify(Item *item)
{
    const Json *row = NULL;
    GUARD(read_item(item, &row));
    if (is_of_token(row))
        return token_kind_verify(item, json_get_str(row, "client_token"));
    SecretLease expected;
    SecretLease *stored = NULL;
    GUARD(convert_secret_lease(item, row, &expected));
    GUARD(load_by_id(item, item->name, &stored));
    ENSURE(stored != NULL, ERR_INVALID, "the lease is missing");
    return item_expect("the lease", secret_encode(item->arena, &expected), secret_encode(item->arena, stored));
}

/* Back to OpenBao */

static RESULT held_row(const TokenRows *holder, Str lease_id, Str *out)
{
    GUARD(token_rows_hash(&holder->ns, lease_id, out));
    *out = str_format(holder->ns.arena, HELD_ROWS "%.*s/%.*s", STR_ARG(holder->hash), STR_ARG(*out));
    return OK;
}

/* OpenBao revokes what has expired as soon as it is active, so that is how a lease is ended. */
static RESULT write_row(const Item *item, const SecretLease *lease, bool has_lost_holder, Json *row)
{
    const bool has_ended = lease->ended != 0 || !lease->is_granted || has_lost_holder;
    const Time expires = has_ended && lease->expires > txn_now(item->txn) ? txn_now(item->txn) : lease->expires;
    go_json_set_time(item->arena, row, "expire_time", expires);
    go_json_set_time(item->arena, row, "last_renewal_time", lease->renewed);
    return item_write_json(item, str_concat(item->arena, STR(LEASE_ROWS), lease->id), row);
}

static RESULT write_back(Item *item)
{
    const Json *row = NULL;
    GUARD(read_item(item, &row));
    if (is_of_token(row))
        return token_kind_write_back(item, json_get_str(row, "client_token"));
    TokenRows holder;
    SecretLease *lease = NULL;
    GUARD(find_holder(item, row, &holder));
    GUARD(load_by_id(item, item->name, &lease));
    if (lease != NULL)
        return write_row(item, lease, holder.ns.scope != NULL && holder.entry == NULL,
                         json_copy_object(item->arena, row));
    if (holder.ns.scope != NULL) {
        Str held;
        GUARD(held_row(&holder, item->name, &held));
        GUARD(item_delete(&holder.ns, held));
    }
    return item_delete(item, item->row);
}

/* The rows of the token that holds one of Coffer's leases, if OpenBao has that very token. */
static RESULT find_carried_holder(const Item *item, const SecretLease *lease, TokenRows *out)
{
    const Str folder = str_without_suffix(lease->holder, STR("/"));
    const Str name = str_slice(str_from(folder, str_find_last_byte(folder, '/') + 1), 0, TOKEN_RANDOM_LENGTH);
    ConvertedToken converted;
    GUARD(token_rows_by_name(item, lease->holder_ns, name, out));
    GUARD(token_rows_convert(out, &converted));
    if (converted.token == NULL || !str_eq(holder_folder(item->arena, token_ref(converted.token)), lease->holder))
        *out = (TokenRows){0};
    return OK;
}

static Json *new_row(Arena *arena, const SecretLease *lease, Str token)
{
    Json *row = json_new_object(arena);
    json_set_str(row, "lease_id", lease->id);
    json_set_str(row, "client_token", token);
    json_set_int(row, "token_type", OPENBAO_SERVICE_TOKEN);
    json_set_str(row, "path", str_slice(lease->id, 0, str_find_last_byte(lease->id, '/')));
    json_set_int(row, "version", 1);
    go_json_set_time(arena, row, "issue_time", lease->issued);
    Json *internal = json_copy_object(arena, lease->internal);
    json_set_str(internal, "secret_type", STR("creds"));
    Json *secret = json_set_object(row, "secret");
    json_set(secret, "internal_data", internal);
    json_set_int(secret, "lease", lease->expires - (lease->renewed != 0 ? lease->renewed : lease->issued));
    json_set_bool(secret, "renewable", lease->limit == 0);
    return row;
}

static RESULT write_if_new(Item *item, UNUSED void *context)
{
    SecretLease *lease = NULL;
    GUARD(secret_load(item->txn, item->ns, item->name, &lease));
    if (lease == NULL)
        return OK;
    item->path = lease->id;
    Row existing;
    GUARD(item_read(item, str_concat(item->arena, STR(LEASE_ROWS), lease->id), &existing));
    if (existing.present)
        return OK;
    Item mount;
    GUARD(item_in_mount(item, lease->id, &mount));
    ENSURE(mount.scope != NULL && mount.mount != NULL && str_eq(mount.mount->accessor, lease->mount_accessor),
           ERR_INVALID, "its mount is gone, and its user has not been dropped yet: let Coffer run until it has");

    TokenRows holder = {0};
    if (lease->holder.len > 0)
        GUARD(find_carried_holder(item, lease, &holder));
    if (holder.entry != NULL) {
        Str held;
        GUARD(held_row(&holder, lease->id, &held));
        GUARD(item_write(&holder.ns, held, lease->id));
    }
    item_count(item, "leases of secrets", 1);
    return write_row(item, lease, lease->holder.len > 0 && holder.entry == NULL,
                     new_row(item->arena, lease, holder.text));
}

static RESULT write_new(Item *scope)
{
    return item_each_record(scope, secrets_view(scope->txn, scope->ns), STR_EMPTY, write_if_new, NULL);
}

const Kind LEASE_KIND = {
    .rows = LEASE_ROWS,
    .parts = {HELD_ROWS},
    .convert = convert,
    .verify = verify,
    .remove = remove_lease,
    .write_back = write_back,
    .write_new = write_new,
};
