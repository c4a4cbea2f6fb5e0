/* The lock's row: a lease on the database's clock. */
#include <endian.h>

#include "base/crypto/crypto.h"
#include "storage/postgres/internal.h"

static void report(Postgres *postgres, TargetState state)
{
    target_report(postgres->target, postgres->locker.generation, state);
}

/* An answer that takes longer than the lease is of no use. The time that connecting takes does not count. */
static RESULT run(Postgres *postgres, const Query *query, PGresult **out)
{
    const Duration lease = postgres->options.lease;
    const Result opened = connection_open(&postgres->locker, clock_monotonic() + lease);
    if (failed(opened))
        report(postgres, TARGET_UNREACHABLE);
    GUARD(opened);
    const Result answered = connection_query(&postgres->locker, query, clock_monotonic() + lease, out);
    if (answered.kind == ERR_UNAVAILABLE)
        report(postgres, TARGET_LOST);
    return answered;
}

Result postgres_lock_observe(Postgres *postgres, LockState *out)
{
    const Query query = {
        postgres->statements[SQL_OBSERVE_LOCK], {postgres->options.table, leadership_str(postgres->holder)}, 2};
    SCOPED(PQclear) PGresult *result = NULL;
    GUARD(run(postgres, &query, &result));
    *out = (LockState){.is_replica = result_bool(result, 0, 0),
                       .is_free = result_bool(result, 0, 1),
                       .is_read_only = result_bool(result, 0, 3)};
    if (PQgetisnull(result, 0, 2) || __builtin_mul_overflow(result_bigint(result, 0, 2), MILLISECOND, &out->age))
        out->age = INT64_MAX;
    if (out->is_read_only)
        report(postgres, out->is_free ? TARGET_READ_ONLY : TARGET_FOLLOWING);
    else
        report(postgres, TARGET_WRITABLE);
    return OK;
}

static uint64_t lease_parameter(Duration lease)
{
    return htobe64((uint64_t)(lease / MILLISECOND));
}

Result postgres_lock_take(Postgres *postgres, bool by_force, LockOutcome *out)
{
    uint8_t leadership[LEADERSHIP_ID_SIZE];
    GUARD(random_bytes(leadership, sizeof leadership));
    const uint64_t lease = lease_parameter(postgres->options.lease);
    const Query query = {
        postgres->statements[SQL_TAKE_LOCK],
        {postgres->options.table, leadership_str(postgres->holder), leadership_str(leadership),
         str_bytes(&lease, sizeof lease), by_force ? STR("\x01") : STR("\x00")},
        5,
    };
    SCOPED(PQclear) PGresult *result = NULL;
    GUARD(run(postgres, &query, &result));
    *out = LOCK_REFUSED;
    if (PQntuples(result) == 0)
        return OK;
    *out = result_bool(result, 0, 0) ? LOCK_TAKEN_UNSEEN : LOCK_TAKEN;
    HOLD_MUTEX(&postgres->mutex);
    memcpy(postgres->own_leadership, leadership, sizeof leadership);
    return OK;
}

/* Only the lock's one thread changes `own_leadership`, so here it needs no mutex. */
static RESULT set_lease(Postgres *postgres, Duration duration, PGresult **out)
{
    const uint64_t lease = lease_parameter(duration);
    const Query query = {
        postgres->statements[SQL_RENEW_LOCK],
        {postgres->options.table, leadership_str(postgres->own_leadership), str_bytes(&lease, sizeof lease)},
        3,
    };
    return run(postgres, &query, out);
}

Result postgres_lock_renew(Postgres *postgres, bool *is_held)
{
    const LogProgress known = postgres_progress(postgres);
    SCOPED(PQclear) PGresult *result = NULL;
    const Result renewed = set_lease(postgres, postgres->options.lease, &result);
    if (renewed.kind != ERR_NOT_ACTIVE) /* a database that has become a replica has lost it too */
        GUARD(renewed);
    report(postgres, failed(renewed) ? TARGET_READ_ONLY : TARGET_WRITABLE);
    *is_held = !failed(renewed) && PQntuples(result) == 1 && !PQgetisnull(result, 0, 0) &&
               (!known.is_own || (uint64_t)result_bigint(result, 0, 0) >= known.bookmark.index);
    return OK;
}

Result postgres_lock_release(Postgres *postgres)
{
    SCOPED(PQclear) PGresult *result = NULL;
    return set_lease(postgres, 0, &result);
}
