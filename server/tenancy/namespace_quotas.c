#include "server/tenancy/namespace_quotas.h"

#include <inttypes.h>

#include "api/routes/route.h"
#include "api/tenancy/mount_lookup.h"
#include "server/tenancy/namespace_changes.h"

/* The most that setting a first quota may count in one transaction. Counting for a deletion is never refused. */
#define MOST_SECRETS_COUNTED 1000000
#define MOST_NAMESPACES_COUNTED 100000

typedef struct {
    int64_t most_secrets;
    int64_t namespaces_left;
    Usage read; /* from records */
    Usage kept; /* from the counts of namespaces that have one */
} Count;

#define UNBOUNDED_COUNT ((Count){INT64_MAX, INT64_MAX})

static Usage sum_of(Usage a, Usage b)
{
    return (Usage){a.secrets + b.secrets, a.bytes + b.bytes};
}

static RESULT measure_mount(Txn *txn, const Namespace *ns, const Mount *mount, Count *count)
{
    arena_waive_budget(txn_arena(txn));
    const Backend *backend = mount->backend;
    return backend->measure != NULL ? backend->measure(view_of_mount(txn, ns, mount), count->most_secrets, &count->read)
                                    : OK;
}

static RESULT measure_mounts(Txn *txn, const Namespace *ns, Count *count)
{
    StrList paths;
    GUARD(mount_list(txn, ns, &paths));
    STRLIST_EACH (path, paths) {
        const Mount *mount = NULL;
        GUARD(mount_at(txn, ns, *path, &mount));
        if (mount != NULL)
            GUARD(measure_mount(txn, ns, mount, count));
    }
    return OK;
}

/* Calls itself no deeper than namespaces nest. */
static RESULT measure_tree(Txn *txn, const Namespace *ns, Count *count)
{
    if (ns->stage == NAMESPACE_REMOTE)
        return OK;
    if (usage_is_kept_by(ns)) {
        Usage kept;
        GUARD(usage_get(txn, ns, &kept));
        count->kept = sum_of(count->kept, kept);
        return OK;
    }
    ENSURE(count->namespaces_left-- > 0, ERR_INVALID, "more than %d namespaces would have to be counted",
           MOST_NAMESPACES_COUNTED);
    arena_waive_budget(txn_arena(txn));
    StrList names;
    GUARD(namespace_list(txn, ns, &names));
    STRLIST_EACH (name, names) {
        const Namespace *child = NULL;
        GUARD(namespace_child(txn, ns, *name, &child));
        if (child == NULL)
            continue;
        ENSURE(str_eq(child->transfer, ns->transfer), ERR_INVALID,
               "namespace \"%.*s\" cannot be counted while it is being moved, exported or imported",
               STR_ARG(child->path));
        GUARD(measure_tree(txn, child, count));
    }
    return measure_mounts(txn, ns, count);
}

Result namespace_quotas_set(Txn *txn, const Namespace *ns, const Json *limits)
{
    const Namespace *changed = ns;
    GUARD(namespace_set(txn, &changed, NAMESPACE_QUOTAS, limits));
    if (usage_is_kept_by(ns) == usage_is_kept_by(changed))
        return OK;
    if (usage_is_kept_by(ns))
        return usage_put(txn, ns, NULL);
    Count count = {MOST_SECRETS_COUNTED, MOST_NAMESPACES_COUNTED};
    GUARD(measure_tree(txn, ns, &count));
    const Usage usage = sum_of(count.read, count.kept);
    return usage_put(txn, ns, &usage);
}

Result namespace_quotas_release(Txn *txn, const Namespace *ns)
{
    Count count = UNBOUNDED_COUNT;
    if (usage_is_counted_in(ns->parent))
        GUARD(measure_tree(txn, ns, &count));
    return usage_transfer(txn, ns->parent, NULL, sum_of(count.read, count.kept));
}

Result namespace_quotas_move_mount(Txn *txn, const Namespace *from, const Mount *mount, const Namespace *to)
{
    Count count = UNBOUNDED_COUNT;
    if ((to == NULL || !namespace_is(from, to)) && (usage_is_counted_in(from) || usage_is_counted_in(to)))
        GUARD(measure_mount(txn, from, mount, &count));
    return usage_transfer(txn, from, to, count.read);
}

static int64_t request_limit(const Namespace *ns)
{
    int64_t lowest = INT64_MAX;
    for (; ns != NULL; ns = ns->parent) {
        const int64_t limit = usage_limit(ns, MAX_REQUEST_BYTES);
        lowest = limit < lowest ? limit : lowest;
    }
    return lowest;
}

Result namespace_quotas_check_body(const Namespace *ns, size_t bytes)
{
    ENSURE(bytes == 0 || (int64_t)bytes <= request_limit(ns), ERR_TOO_LARGE,
           "quota exceeded: a request to this namespace may have at most %" PRId64 " bytes", request_limit(ns));
    return OK;
}

Result namespace_quotas_check_data(const Request *request)
{
    if (!operation_has_body(request->operation) || json_count(request->data) == 0 ||
        request_limit(request->ns) == INT64_MAX)
        return OK;
    return namespace_quotas_check_body(request->ns, json_text_length(request->data));
}
