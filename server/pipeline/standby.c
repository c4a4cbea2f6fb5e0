#include "server/pipeline/standby.h"

#include "server/cluster/freshness.h"
#include "server/lifecycle/lifecycle.h"
#include "server/pipeline/dispatch.h"
#include "server/pipeline/forwarding.h"

/* Longer than a failover, and shorter than Rails waits. */
#define FAILOVER_WAIT (8 * SECOND)
#define FAILOVER_POLL (20 * MILLISECOND)

/* What a standby does next with a request. It follows from `served_by` and `is_up_to_date`.
 *
 *   FORWARD    the active node answers
 *   CATCH_UP   -> SERVE once this node is up to date. If it stays behind, the request is forwarded, or refused if the
 *              client asked for that
 *   SERVE      this node answers. If the attempt turns out to write, or cannot reach the database, the request is
 *              forwarded after all */
typedef enum {
    STANDBY_FORWARD,
    STANDBY_CATCH_UP,
    STANDBY_SERVE,
} StandbyAction;

static StandbyAction next_action(const StandbyState *standby)
{
    if (standby->served_by == SERVED_BY_ACTIVE_NODE)
        return STANDBY_FORWARD;
    return standby->is_up_to_date ? STANDBY_SERVE : STANDBY_CATCH_UP;
}

static const Services *services_of(const Dispatch *dispatch)
{
    return dispatch->exchange->origin.services;
}

static bool is_within_staleness(const Dispatch *dispatch)
{
    const Services *services = services_of(dispatch);
    const Consistency *wanted = &dispatch->standby.consistency;
    return services->config->standby_max_staleness > 0 &&
           cluster_is_current_within(services->cluster, services->config->standby_max_staleness) &&
           (!wanted->has_bookmark || cluster_has_reached(services->cluster, wanted->bookmark));
}

void standby_begin_attempt(Dispatch *dispatch)
{
    dispatch->standby.is_on_active_node = cluster_is_active(services_of(dispatch)->cluster);
    if (!dispatch->standby.is_on_active_node && !dispatch->standby.is_up_to_date)
        dispatch->standby.is_up_to_date = is_within_staleness(dispatch);
}

void standby_begin_subrequest(Dispatch *dispatch, const Dispatch *parent)
{
    dispatch->standby.is_on_active_node = parent->standby.is_on_active_node;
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
           (exchange->origin.listener->forwards_without_index && !dispatch->standby.consistency.has_index);
}

Result standby_check(Dispatch *dispatch)
{
    const Attempt *attempt = dispatch->attempt;
    const bool is_served_in_any_state =
        (attempt->flags & (ROUTE_WHILE_SEALED | ROUTE_ACTIVE_NODE)) == ROUTE_WHILE_SEALED;
    if (dispatch->standby.is_on_active_node || is_served_in_any_state ||
        !lifecycle_is_unsealed(services_of(dispatch)->lifecycle))
        return OK;
    dispatch->standby.served_by = belongs_on_active_node(dispatch) ? SERVED_BY_ACTIVE_NODE : SERVED_BY_ANY_NODE;
    if (next_action(&dispatch->standby) == STANDBY_SERVE)
        return OK;
    return store_fail(txn_store(attempt->request.txn), FAIL(ERR_NOT_ACTIVE, "this node is not the active one"));
}

Result standby_confirm_reads(Dispatch *dispatch, Txn *txn, StoreMode mode)
{
    if (!cluster_is_ha(services_of(dispatch)->cluster) || txn_has_effects(txn) ||
        dispatch->standby.has_awaited_commit ||
        (dispatch->attempt->flags & (ROUTE_WHILE_SEALED | ROUTE_REACHES_OUT)) != 0)
        return OK;
    const Result confirmed = store_confirm_reads(txn_store(txn));
    /* Wait only once. A commit that began after the request may be missed; otherwise a record that changes often could
     * never be read. */
    dispatch->standby.has_awaited_commit = failed(confirmed) && mode != STORE_NEVER_BLOCK;
    return confirmed;
}

/* A standby may have become the writer since the attempt began. A commit whose outcome is unknown may have taken
 * effect, so the request must not be run again elsewhere. */
void standby_note_commit(Dispatch *dispatch, Result committed)
{
    if (committed.kind == ERR_UNAVAILABLE)
        dispatch->standby.served_by = SERVED_BY_ACTIVE_NODE;
}

bool standby_needs_active_node(const Dispatch *dispatch, Result result)
{
    const StandbyState *standby = &dispatch->standby;
    /* A standby that has lost its database can still forward what it would have served. */
    const bool has_lost_database =
        result.kind == ERR_UNAVAILABLE && standby->served_by == SERVED_BY_ANY_NODE && !standby->is_on_active_node;
    return result.kind == ERR_NOT_ACTIVE || has_lost_database;
}

static bool catch_up(Dispatch *dispatch)
{
    const Consistency *wanted = &dispatch->standby.consistency;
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

/* If an up-to-date standby could not serve a read, the read probably uses something up, such as a use of a token or of
 * a secret, so it is sent only once. A standby that is behind cannot tell, and sending twice then loses one use at
 * worst. */
static bool may_be_sent_twice(const Dispatch *dispatch)
{
    const Operation operation = dispatch->parsed.operation;
    return (operation == OP_READ || operation_is_listing(operation)) &&
           (dispatch->attempt->flags & ROUTE_REACHES_OUT) == 0 && next_action(&dispatch->standby) != STANDBY_SERVE;
}

/* Tries once. Fails with ERR_NOT_ACTIVE while no active node can be found. */
static RESULT catch_up_or_forward(Dispatch *dispatch, bool *is_answered)
{
    HttpExchange *exchange = dispatch->exchange;
    if (next_action(&dispatch->standby) == STANDBY_CATCH_UP) {
        dispatch->standby.is_up_to_date = catch_up(dispatch);
        if (dispatch->standby.is_up_to_date)
            return OK;
        if (dispatch->standby.consistency.fails)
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
    if (dispatch->standby.deadline == 0)
        dispatch->standby.deadline = clock_monotonic() + FAILOVER_WAIT;

    for (;; clock_sleep(FAILOVER_POLL)) {
        ENSURE(lifecycle_is_unsealed(services->lifecycle), ERR_UNAVAILABLE, "Vault is sealed");
        const Result tried = cluster_is_active(services->cluster) ? OK : catch_up_or_forward(dispatch, is_answered);
        if (*is_answered || (failed(tried) && tried.kind != ERR_NOT_ACTIVE))
            return tried;
        /* If there has been no active node for a long time, waiting for it only ties up the workers. */
        const bool is_leaderless = failed(tried) && cluster_has_lacked_leader_for(services->cluster, FAILOVER_WAIT);
        ENSURE(!is_leaderless && clock_monotonic() < dispatch->standby.deadline, ERR_UNAVAILABLE, "%s",
               failed(tried) ? error_message() : "no node is active");
        if (!failed(tried))
            return OK;
    }
}
