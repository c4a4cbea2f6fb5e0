#include "server/cells/outside_references.h"

#include "api/records/areas.h"
#include "api/records/decrypted_rows.h"
#include "api/records/quota_usage.h"
#include "api/records/record.h"
#include "auth/token/records.h"
#include "auth/token/validation.h"
#include "server/tenancy/rate_limit_quotas.h"

/* Its rows would be readable without its seal, in a file or in the other cell. */
Result outside_references_check_no_seal(const Namespace *ns)
{
    ENSURE(ns->sealable == NULL, ERR_INVALID,
           "namespace \"%.*s\" has a seal of its own: nothing under one can be moved, exported, imported or a pointer",
           STR_ARG(ns->sealable->path));
    return OK;
}

Result outside_references_check_parent(const Namespace *parent)
{
    ENSURE(!usage_is_counted_in(parent), ERR_INVALID,
           "a namespace above it has a quota on storage, whose count would go wrong: lift it, and set it again after");
    return OK;
}

static RESULT check_child(Txn *txn, const Namespace *parent, Str name, Str *id)
{
    const Namespace *child = NULL;
    GUARD(namespace_child(txn, parent, name, &child));
    if (child == NULL)
        return OK;
    GUARD(namespace_require_here(child));
    ENSURE(str_eq(child->transfer, parent->transfer), ERR_INVALID, "namespace \"%.*s\" is part of the transfer %.*s",
           STR_ARG(child->path), STR_ARG(child->transfer));
    *id = namespace_id_bytes(&child->id);
    return outside_references_check_no_seal(child);
}

/* A token is valid only while its parent is, and a parent above the tree stays behind. */
static RESULT check_token(const Transfer *transfer, const Namespace *top, const Namespace *ns, Str name)
{
    Token *token = NULL;
    const Namespace *parents = NULL;
    GUARD(token_find_by_name(transfer->txn, ns, name, &token));
    if (token != NULL && token_has_parent(token))
        GUARD(token_namespace(transfer->txn, ns, token->parent.ns, &parents));
    if (parents == NULL || namespace_contains(top, parents))
        return OK;
    ENSURE(transfer->orphans_tokens, ERR_INVALID,
           "a token in \"%.*s\" is the child of one that would stay behind: revoke such tokens, or have them made "
           "orphans with -orphan-tokens",
           STR_ARG(ns->path));
    return token_make_orphan(transfer->txn, token);
}

Result outside_references_check_row(const Transfer *transfer, const Namespace *top, const Namespace *ns, Row row,
                                    Str *child)
{
    *child = STR_EMPTY;
    Str leaf;
    Str text;
    if (decrypted_row_is_record(row, AREA_NAMESPACES, &leaf, &text))
        return check_child(transfer->txn, ns, leaf, child);
    if (transfer->kind != TRANSFER_MOVE_OUT || !decrypted_row_is_record(row, AREA_TOKENS, &leaf, &text))
        return OK;
    /* Leases, roles and batch keys share the area. Only the record of a child token has this member. */
    const Json *record = NULL;
    GUARD(record_parse(txn_arena(transfer->txn), text, &record));
    return json_get(record, "parent") != NULL ? check_token(transfer, top, ns, leaf) : OK;
}

Result outside_references_add(Txn *txn, const Namespace *ns)
{
    return quotas_adopt(txn, ns);
}

Result outside_references_remove(Txn *txn, const Namespace *pointer)
{
    return quotas_forget_departed(txn, namespace_top(pointer));
}
