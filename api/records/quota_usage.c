#include "api/records/quota_usage.h"

#include <inttypes.h>

#include "api/records/areas.h"
#include "base/json/numbers.h"

#define USAGE_RECORD STR("quotas/usage")

int64_t usage_limit(const Namespace *ns, const char *name)
{
    const Json *limit = json_get(json_get(ns->settings, NAMESPACE_QUOTAS), name);
    return limit != NULL ? json_as_int(limit) : INT64_MAX;
}

bool usage_is_kept_by(const Namespace *ns)
{
    return usage_limit(ns, MAX_SECRETS) != INT64_MAX || usage_limit(ns, MAX_STORED_BYTES) != INT64_MAX;
}

bool usage_is_counted_in(const Namespace *ns)
{
    while (ns != NULL && !usage_is_kept_by(ns))
        ns = ns->parent;
    return ns != NULL;
}

Result usage_get(Txn *txn, const Namespace *ns, Usage *out)
{
    const Json *document = NULL;
    GUARD(VIEW_GET(view_of_area(txn, ns, AREA_SYSTEM), &FLAT_JSON_RECORD, USAGE_RECORD, &document));
    ENSURE(document != NULL, ERR_INTERNAL, "a namespace with a quota has no count");
    *out = (Usage){json_get_count(document, "secrets"), json_get_count(document, "bytes")};
    return OK;
}

Result usage_put(Txn *txn, const Namespace *ns, const Usage *usage)
{
    const View view = view_of_area(txn, ns, AREA_SYSTEM);
    if (usage == NULL)
        return view_delete(view, &FLAT_JSON_RECORD, USAGE_RECORD);
    Json *document = json_new_object(txn_arena(txn));
    json_set_int(document, "secrets", usage->secrets);
    json_set_int(document, "bytes", usage->bytes);
    return view_put(view, &FLAT_JSON_RECORD, USAGE_RECORD, document);
}

static RESULT add_within_limit(const Namespace *ns, const char *name, int64_t change, int64_t *total)
{
    *total += change;
    ENSURE(change <= 0 || *total <= usage_limit(ns, name), ERR_INVALID,
           "quota exceeded: namespace \"%.*s\" has %s of %" PRId64, STR_ARG(ns->path), name, usage_limit(ns, name));
    return OK;
}

/* Stops at the first namespace that contains `other`. */
static RESULT charge_unshared(Txn *txn, const Namespace *ns, const Namespace *other, Usage change)
{
    if (change.secrets == 0 && change.bytes == 0)
        return OK;
    for (; ns != NULL && !namespace_contains(ns, other); ns = ns->parent) {
        if (!usage_is_kept_by(ns))
            continue;
        Usage usage;
        GUARD(usage_get(txn, ns, &usage));
        GUARD(add_within_limit(ns, MAX_SECRETS, change.secrets, &usage.secrets));
        GUARD(add_within_limit(ns, MAX_STORED_BYTES, change.bytes, &usage.bytes));
        GUARD(usage_put(txn, ns, &usage));
    }
    return OK;
}

Result usage_charge(Txn *txn, const Namespace *ns, Usage change)
{
    return charge_unshared(txn, ns, NULL, change);
}

Result usage_transfer(Txn *txn, const Namespace *from, const Namespace *to, Usage amount)
{
    GUARD(charge_unshared(txn, from, to, (Usage){-amount.secrets, -amount.bytes}));
    return charge_unshared(txn, to, from, amount);
}
