#include "auth/token/validation.h"

#include "api/records/areas.h"
#include "api/tenancy/mount_lookup.h"
#include "api/tenancy/namespace_lookup.h"
#include "auth/token/batch.h"
#include "auth/token/envelope.h"
#include "auth/token/records.h"
#include "auth/token/token_format.h"
#include "base/strmap.h"

/* A longer chain of parents is read on a worker. */
#define EVENT_LOOP_DEPTH 32

Result token_mount(Txn *txn, const Token *token, const Mount **out)
{
    *out = NULL;
    if (token->mount_accessor.len > 0)
        GUARD(mount_by_accessor(txn, token->ns, token->mount_accessor, out));
    if (*out != NULL && (*out)->area != token->mount_area)
        *out = NULL;
    return OK;
}

/* Checks the token's expiry and mount, and that its parent exists. The caller goes on to check that parent. */
static RESULT check_one(Txn *txn, const Token *token, bool *is_valid, Token **parent)
{
    const bool from_login = token->mount_area >= AREA_FIRST_MOUNT;
    const Mount *mount = NULL;
    if (from_login)
        GUARD(token_mount(txn, token, &mount));
    *parent = NULL;
    if (token_has_parent(token))
        GUARD(token_load_ref(txn, token->ns, token->parent, parent));
    *is_valid = !token_is_expired(token, txn_now(txn)) && (mount != NULL || !from_login) &&
                (*parent != NULL || !token_has_parent(token));
    return OK;
}

/* Sets `out` to the token, which may be NULL, if it and all its ancestors are valid. */
static RESULT keep_if_valid(Txn *txn, Token *token, Token **out)
{
    bool is_valid = true;
    for (Token *ancestor = token; is_valid && ancestor != NULL;) {
        if (++token->depth == EVENT_LOOP_DEPTH)
            GUARD(txn_require_blocking(txn));
        ENSURE(token->depth <= TOKEN_MAX_DEPTH, ERR_INTERNAL, "a token has too many ancestors");
        Token *parent;
        GUARD(check_one(txn, ancestor, &is_valid, &parent));
        ancestor = parent;
    }
    *out = is_valid ? token : NULL;
    return OK;
}

Result token_find_by_name(Txn *txn, const Namespace *ns, Str name, Token **out)
{
    Token *token;
    GUARD(token_load(txn, ns, name, &token));
    return keep_if_valid(txn, token, out);
}

static RESULT find_service_token(Txn *txn, const Namespace *ns, Str text, Token **out)
{
    TokenEnvelope envelope;
    const bool is_enveloped = token_envelope_parse(txn_arena(txn), text, &envelope);
    Str name;
    GUARD(token_name_of(txn_arena(txn), ns, is_enveloped ? envelope.token : text, &name));
    Token *token;
    GUARD(token_load(txn, ns, name, &token));
    bool is_authentic = !is_enveloped;
    if (is_enveloped && token != NULL)
        GUARD(token_envelope_verify(&envelope, token->envelope_key, &is_authentic));
    return keep_if_valid(txn, is_authentic ? token : NULL, out);
}

Result token_find(Txn *txn, const Namespace *near, Str text, Token **out)
{
    *out = NULL;
    const Namespace *ns;
    GUARD(token_namespace(txn, near, token_home(txn_arena(txn), text), &ns));
    if (ns == NULL || text.len == 0)
        return OK;
    if (str_starts(text, STR(BATCH_TOKEN_PREFIX))) {
        Token *token;
        GUARD(batch_token_open(txn, ns, text, &token));
        return keep_if_valid(txn, token, out);
    }
    return find_service_token(txn, ns, text, out);
}

Result token_refuse_if_elsewhere(Txn *txn, const Namespace *ns, Str text)
{
    NamespaceLocation home;
    GUARD(namespace_locate(txn, token_home(txn_arena(txn), text), &home));
    if (home.remote != NULL) {
        /* A request outside that tree must not learn its path. */
        ENSURE(namespace_contains(ns, home.remote), ERR_INVALID, "it belongs to a namespace that is not served here");
        return namespace_require_here(home.remote);
    }
    /* Each cell has a root namespace of its own. Any other is in one cell only. */
    const int64_t issuer = token_issuing_cell(txn_arena(txn), text);
    const bool is_known_here = home.here != NULL && home.here->parent != NULL;
    ENSURE(is_known_here || issuer == 0 || issuer == txn_host(txn)->cell_id, ERR_INVALID,
           "the token is not known here: ask cell %lld, which issued it", (long long)issuer);
    return OK;
}

Result token_find_named(Txn *txn, const Namespace *ns, Str text, Token **out)
{
    GUARD(token_find(txn, ns, text, out));
    return *out == NULL ? token_refuse_if_elsewhere(txn, ns, text) : OK;
}

Result token_find_by_accessor(Txn *txn, const Namespace *ns, Str accessor, Token **out)
{
    if (!token_is_of_namespace(accessor, ns))
        GUARD(token_refuse_if_elsewhere(txn, ns, accessor));
    ENSURE_WRAPPED(token_is_of_namespace(accessor, ns), ERR_INVALID, "cannot lookup token in different namespace");
    (void)token_split_namespace(accessor, &accessor);
    Token *token;
    GUARD(token_load_by_accessor(txn, ns, accessor, &token));
    return keep_if_valid(txn, token, out);
}

/* As keep_if_valid, but reads no token twice over many calls: `verdicts` maps names to a `bool`. */
static RESULT check_with_memo(Txn *txn, const Token *token, StrMap *memo, bool *out)
{
    Arena *arena = txn_arena(txn);
    bool *is_valid = ARENA_NEW(arena, bool);
    ENSURE_ALLOCATED(is_valid);
    *is_valid = token != NULL;
    while (*is_valid && token != NULL) {
        const bool *known = strmap_get(memo, token->name);
        if (known != NULL) {
            *is_valid = *known;
            break;
        }
        GUARD(strmap_put(arena, memo, token->name, is_valid));
        Token *parent;
        GUARD(check_one(txn, token, is_valid, &parent));
        token = parent;
    }
    *out = *is_valid;
    return OK;
}

Result token_partition_by_validity(Txn *txn, const Namespace *ns, StrList names, StrList *valid, StrList *invalid)
{
    *valid = *invalid = (StrList){0};
    StrMap memo = {0};
    STRLIST_EACH (name, names) {
        Token *token;
        bool is_valid;
        GUARD(token_load(txn, ns, *name, &token));
        GUARD(check_with_memo(txn, token, &memo, &is_valid));
        strlist_add(txn_arena(txn), is_valid ? valid : invalid, *name);
    }
    return OK;
}
