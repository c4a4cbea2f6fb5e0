#include "server/pipeline/standby.h"

#include "server/cluster/freshness.h"
#include "server/lifecycle/lifecycle.h"
#include "server/pipeline/forwarding.h"

/* Longer than a failover, and shorter than Rails waits. */
#define HANDOVER_TIME (8 * SECOND)
#define HANDOVER_PAUSE (20 * MILLISECOND)

static const Services *services_of(const Dispatch *dispatch)
{
    return dispatch->exchange->origin.services;
}

static bool is_within_staleness(const Dispatch *dispatch)
{
    const Services *services = services_of(dispatch);
    const Consistency *wanted = &dispatch->consistency;
    return services->config->standby_max_staleness > 0 &&
           cluster_is_current_within(services->cluster, services->config->standby_max_staleness) &&
           (!wanted->has_bookmark || cluster_has_reached(services->cluster, wanted->bookmark));
}

void standby_assess(Dispatch *dispatch)
{
    dispatch->is_on_active_node = cluster_is_active(services_of(dispatch)->cluster);
    if (!dispatch->is_on_active_node && !dispatch->is_current)
        dispatch->is_current = is_within_staleness(dispatch);
}

static bool stays_on_this_node(const Attempt *attempt)
{
    return (attempt->flags & (ROUTE_THIS_NODE | ROUTE_TELEMETRY)) != 0;
}

static bool belongs_on_active_node(const Dispatch *dispatch)
{
    const Attempt *attempt = dispatch->attempt;
    const HttpExchange *exchange = dispatch->exchange;
    const Operation operation = attempt->request.operation;
    if (stays_on_this_node(attempt))
        return false;
    const bool writes = operation_has_body(operation) || operation == OP_DELETE;
    return (writes && (attempt->flags & ROUTE_WRITES_NOTHING) == 0) ||
           (attempt->flags & (ROUTE_REACHES_OUT | ROUTE_ACTIVE_NODE)) != 0 ||
           services_of(dispatch)->config->disable_standby_reads || exchange->is_forwarded ||
           (exchange->origin.listener->forwards_without_index && !dispatch->consistency.has_index);
}

Result standby_check(Dispatch *dispatch)
{
    const Attempt *attempt = dispatch->attempt;
    const bool is_served_in_any_state =
        (attempt->flags & (ROUTE_WHILE_SEALED | ROUTE_ACTIVE_NODE)) == ROUTE_WHILE_SEALED;
    if (dispatch->is_on_active_node || is_served_in_any_state ||
        !lifecycle_is_unsealed(services_of(dispatch)->lifecycle))
        return OK;
    dispatch->could_be_served_here = !belongs_on_active_node(dispatch);
    if (dispatch->could_be_served_here && dispatch->is_current)
        return OK;
    return store_fail(txn_store(attempt->request.txn), FAIL(ERR_NOT_ACTIVE, "this node is not the active one"));
}

Result standby_confirm_reads(Dispatch *dispatch, Txn *txn, StoreMode mode)
{
    if (!cluster_is_ha(services_of(dispatch)->cluster) || txn_has_effects(txn) || dispatch->has_outwaited_commit ||
        (dispatch->attempt->flags & (ROUTE_WHILE_SEALED | ROUTE_REACHES_OUT)) != 0)
        return OK;
    const Result confirmed = store_confirm_reads(txn_store(txn));
    /* Commits that began after the request did may be missed, or a busy record could never be read. */
    dispatch->has_outwaited_commit = failed(confirmed) && mode != STORE_NEVER_BLOCK;
    return confirmed;
}

static bool becomes_current(Dispatch *dispatch)
{
    const Consistency *wanted = &dispatch->consistency;
    Cluster *cluster = services_of(dispatch)->cluster;
    if (wanted->awaits && wanted->has_bookmark &&
        !cluster_await(cluster, wanted->bookmark, dispatch->exchange->origin.listener->max_index_wait))
        return false;
    return is_within_staleness(dispatch) || cluster_confirm_current(cluster);
}

static RESULT refuse_as_behind(HttpExchange *exchange)
{
    headers_add(exchange->arena, &exchange->reply_headers, STR("retry-after"), STR("1"));
    return FAIL(ERR_THROTTLED, "this node has not caught up with the active node");
}

/* A read that a current standby could not serve has probably turned out to use something up, such as a token's use or
 * a secret's. One that is behind cannot know, and then loses a use at worst. */
static bool may_be_sent_twice(const Dispatch *dispatch)
{
    const Operation operation = dispatch->parsed.operation;
    return (operation == OP_READ || operation_is_listing(operation)) &&
           (dispatch->attempt->flags & ROUTE_REACHES_OUT) == 0 &&
           !(dispatch->could_be_served_here && dispatch->is_current);
}

/* One try at either way. It fails with ERR_NOT_ACTIVE while there is no active node to be found. */
static RESULT catch_up_or_forward(Dispatch *dispatch, bool *is_answered)
{
    HttpExchange *exchange = dispatch->exchange;
    /* One that was current and still failed has turned out to write, or cannot reach its database. */
    if (dispatch->could_be_served_here && !dispatch->is_current) {
        dispatch->is_current = becomes_current(dispatch);
        if (dispatch->is_current)
            return OK;
        if (dispatch->consistency.fails)
            return refuse_as_behind(exchange);
    }
    ENSURE(!stays_on_this_node(dispatch->attempt), ERR_NOT_ACTIVE, "this node has not caught up with the active node");
    const Result forwarded = forwarding_send(exchange, FORWARD_TIME);
    *is_answered = !failed(forwarded);
    return forwarded.kind == ERR_UNAVAILABLE && may_be_sent_twice(dispatch) ? (Result){ERR_NOT_ACTIVE} : forwarded;
}

Result standby_wait_or_forward(Dispatch *dispatch, bool *is_answered)
{
    HttpExchange *exchange = dispatch->exchange;
    const Services *services = services_of(dispatch);
    exchange->is_declined = exchange->is_forwarded;
    ENSURE(!exchange->is_declined, ERR_UNAVAILABLE, "this node is not the active one");
    if (dispatch->forwarding_deadline == 0)
        dispatch->forwarding_deadline = clock_monotonic() + HANDOVER_TIME;

    for (;; clock_sleep(HANDOVER_PAUSE)) {
        ENSURE(lifecycle_is_unsealed(services->lifecycle), ERR_UNAVAILABLE, "Vault is sealed");
        const Result tried = cluster_is_active(services->cluster) ? OK : catch_up_or_forward(dispatch, is_answered);
        if (*is_answered || (failed(tried) && tried.kind != ERR_NOT_ACTIVE))
            return tried;
        /* Where the active node has been gone for long, waiting for it only ties up the workers. */
        const bool is_hopeless = failed(tried) && cluster_has_lacked_leader_for(services->cluster, HANDOVER_TIME);
        ENSURE(!is_hopeless && clock_monotonic() < dispatch->forwarding_deadline, ERR_UNAVAILABLE, "%s",
               failed(tried) ? error_message() : "no node is active");
        if (!failed(tried))
            return OK;
    }
}
