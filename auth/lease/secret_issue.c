/* Handing out and renewing a secret's lease. */
#include "api/tenancy/autonomous_txn.h"
#include "api/tenancy/mount_lookup.h"
#include "auth/lease/lifetime.h"
#include "auth/lease/secret_records.h"
#include "auth/token_namespace.h"

static RESULT grant_lifetime(const Request *request, const Mount *mount, LifetimeRules rules, Time limit,
                             Response *response, Time *expires)
{
    rules.mount_default_ttl = mount_default_ttl(txn_host(request->txn), mount);
    rules.mount_max_ttl = mount_max_ttl(txn_host(request->txn), mount);
    Lifetime lifetime;
    GUARD(lifetime_grant(request->arena, &rules, request->now, &lifetime));
    if (lifetime.warning.len > 0)
        response_warn(request, response, "%.*s", STR_ARG(lifetime.warning));
    *expires = lesser_limit(lifetime.expires, limit);
    response->lease_duration =
        (*expires < lifetime.expires ? lifetime_seconds_left(*expires, request->now) : lifetime_seconds(lifetime.ttl)) *
        SECOND;
    return OK;
}

static Time limit_of(const Token *token)
{
    return token->type == TOKEN_TYPE_BATCH ? token->expires : 0;
}

Result secret_lease_plan(const Request *request, Duration ttl, Duration max_ttl, Response *response, Time *expires)
{
    const Caller *caller = request->caller;
    ENSURE(caller != NULL && !caller->is_inline && caller->token != NULL, ERR_INVALID,
           "requests with inline authentication cannot generate leases");
    ENSURE(caller->remaining_uses != 1, ERR_INVALID,
           "Secret cannot be returned; token had one use left, so leased credentials were immediately revoked.");
    const LifetimeRules rules = {.issued = request->now, .ttl = ttl, .max_ttl = max_ttl};
    return grant_lifetime(request, request->mount, rules, limit_of(caller->token), response, expires);
}

/* The mount must still exist: the sweep of a removed one may already have checked for leases. */
static RESULT store_reserved(Txn *txn, void *context)
{
    const SecretLease *lease = context;
    const SecretHooks *hooks = NULL;
    View storage;
    GUARD(secret_engine(txn, lease, &hooks, &storage));
    GUARD(view_require_mounted(storage, lease->mount_accessor, NULL));
    return secret_store(txn, NULL, lease);
}

Result secret_lease_reserve(const Request *request, const SecretIntent *intent, const SecretLease **out)
{
    Arena *arena = request->arena;
    const Mount *mount = request->mount;
    const Token *token = request->caller->token;
    const TokenRef holder = token->type == TOKEN_TYPE_BATCH ? token->parent : token_ref(token);
    Str random;
    GUARD(random_base62(arena, TOKEN_RANDOM_LENGTH, &random));
    const Str id = str_format(arena, "%.*s%.*s/%.*s", STR_ARG(mount->path), STR_ARG(request->path), STR_ARG(random));
    SecretLease *lease = ARENA_NEW(arena, SecretLease);
    ENSURE_ALLOCATED(lease);
    *lease = (SecretLease){
        .ns = request->ns,
        .name = str_format(arena, "%llu/%.*s", (unsigned long long)mount->area, STR_ARG(random)),
        .id = token_add_namespace(arena, request->ns, id),
        .mount_type = mount->type,
        .mount_accessor = mount->accessor,
        .mount_hash_key = mount->hash_key != NULL ? str_bytes(mount->hash_key, NAME_HASH_KEY_SIZE) : STR_EMPTY,
        .target = intent->target,
        .internal = intent->internal,
        .holder_ns = holder.ns,
        .holder = holder.name.len > 0 ? holder_folder(arena, holder) : STR_EMPTY,
        .limit = limit_of(token),
        .issued = request->now,
        .expires = clock_now() + intent->making_time,
    };
    *out = lease;
    return txn_run_apart(request->txn, request->ns, store_reserved, lease);
}

Result secret_lease_grant(const Request *request, const SecretLease *reserved, Time expires, Response *response)
{
    SecretLease *before = NULL;
    GUARD(secret_load(request->txn, reserved->ns, reserved->name, &before));
    ENSURE(before != NULL && before->ended == 0, ERR_UNAVAILABLE, "the lease ended before it could be handed out");
    SecretLease granted = *before;
    granted.is_granted = true;
    granted.expires = expires;
    response->lease_id = granted.id;
    return secret_store(request->txn, before, &granted);
}

static RESULT forget_reserved(Txn *txn, void *context)
{
    const SecretLease *reserved = context;
    SecretLease *stored = NULL;
    GUARD(secret_load(txn, reserved->ns, reserved->name, &stored));
    return secret_store(txn, stored, NULL);
}

Result secret_lease_cancel(const Request *request, const SecretLease *reserved)
{
    return txn_run_apart(request->txn, request->ns, forget_reserved, (void *)reserved);
}

Result secret_lease_renew(const Request *request, const Lease *lease, Duration increment, Response *response)
{
    SecretLease *before = NULL;
    GUARD(secret_load(request->txn, lease->ns, lease->subject, &before));
    ENSURE(before != NULL && before->ended == 0 && before->expires > request->now, ERR_INVALID, "lease expired");
    const SecretHooks *hooks = NULL;
    const Mount *mount = NULL;
    View storage;
    LifetimeRules rules = {.issued = before->issued};
    GUARD(secret_engine(request->txn, before, &hooks, &storage));
    GUARD(view_require_mounted(storage, before->mount_accessor, &mount));
    GUARD(error_context(hooks->lifetimes(storage, before->internal, &rules.ttl, &rules.max_ttl),
                        "failed to renew entry"));
    if (increment > 0)
        rules.ttl = increment;

    SecretLease renewed = *before;
    renewed.renewed = request->now;
    GUARD(grant_lifetime(request, mount, rules, before->limit, response, &renewed.expires));
    GUARD(error_context(hooks->extend(storage, before->internal, renewed.expires), "failed to renew entry"));
    response->lease_id = renewed.id;
    return secret_store(request->txn, before, &renewed);
}
