/*
 * Keyring maintenance: rotating the keyring when that is due, counting the records under each term, re-encrypting those
 * under older terms, and removing a term that nothing uses. All of its state is one stored row, which each step commits
 * together with its work, so any node can continue from there.
 */
#pragma once

#include "seal/barrier/barrier.h"

/* Nine tenths of the 2^32 encryptions that NIST SP 800-38D allows a key with random nonces. */
#define ROTATION_MAX_OPERATIONS 3865470566LL
#define DEFAULT_RECORDS_PER_SECOND 1000

typedef struct {
    bool is_enabled;
    int64_t max_operations;
    Duration interval; /* or 0 */
} RotationRule;

typedef struct {
    bool is_paused;
    int64_t records_per_second; /* 0 for no limit */
} Throttle;

/*
 * The number of records that a scan of storage found under each term. No row is ever added under a term that was
 * already outdated when the scan began, so for those terms a finished scan gives an upper bound that stays true.
 */
typedef struct {
    uint32_t term;   /* the newest term when the scan began; 0 if there is no scan */
    int64_t *counts; /* one for each of Maintenance.terms */
} TermCounts;

typedef struct {
    TermCounts found; /* so far */
    bool rewrites;
    Str cursor;
    Time started;
    Time stepped;
    int64_t rewritten;
    int64_t row_size; /* the average of the last step */
    /* Both decay with each step. Their quotient is the rate. */
    int64_t recent_millirecords;
    Duration recent_time;
} Reencryption;

/* The state as one transaction sees it. It lives in that transaction's arena. */
typedef struct {
    Barrier *barrier;
    StoreTxn *txn;
    Arena *arena;
    Terms terms;

    RotationRule rule;
    Throttle throttle;           /* only that of the server's keyring is used: it paces the work on all keyrings */
    uint64_t stored_encryptions; /* under the newest term */
    uint64_t encryptions;        /* the same, with what this process has not stored yet */
    uint64_t reencryptions;      /* how many of them were made by re-encryption */
    TermCounts term_counts;      /* of the last finished scan, less what has been re-encrypted since */
    Time counted;
    uint32_t rewritten_for; /* the term of the last finished scan that re-encrypted */
    Reencryption scan;
} Maintenance;

RESULT maintenance_load(Barrier *barrier, StoreTxn *txn, Arena *arena, Maintenance *out);
RESULT maintenance_save(const Maintenance *maintenance);
/* Deletes the state of a sealable namespace's keyring. */
RESULT maintenance_forget(StoreTxn *txn, Arena *arena, Str namespace_id);

TermFacts maintenance_newest(const Maintenance *maintenance);
/* The number of records in the counts, and of those that are under older terms than the newest. */
int64_t term_counts_total(const Maintenance *maintenance, TermCounts term_counts);
int64_t term_counts_outdated(const Maintenance *maintenance, TermCounts term_counts);

/* Whether the term counts are from after the latest rotation, and whether they then call for re-encryption. */
bool maintenance_is_counted(const Maintenance *maintenance);
bool maintenance_needs_rewrite(const Maintenance *maintenance);

/* Whether the term at this index is proven to be in no stored row, now and in every later commit. */
bool maintenance_is_unused(const Maintenance *maintenance, size_t index);

/* Removes the term's key. Fails with ERR_INVALID, naming the cause, unless it is unused; with ERR_NOT_FOUND if there
 * never was such a term. Removing one twice succeeds. */
RESULT maintenance_remove_term(const Maintenance *maintenance, int64_t number);

/* Scans, which count records by term, and with `rewrites` also re-encrypt them */

void reencryption_begin(Maintenance *maintenance, bool rewrites);

typedef struct {
    size_t read;
    size_t rewritten;
} ReencryptionStep;

/*
 * Continues the scan over at most `limit` more rows. After the last row its counts become `term_counts`. Does not save.
 */
RESULT reencryption_step(Maintenance *maintenance, size_t limit, ReencryptionStep *out);

/* How many records the scan has recently processed per second. */
int64_t reencryption_rate(const Reencryption *scan);

/*
 * For a request, while no scan is running: counts a small store again, and has a large one counted in the background if
 * its counts are old. It takes a bounded time, and does not save.
 */
RESULT maintenance_refresh_counts(Maintenance *maintenance);

/* Work in the background, on the active node */

/*
 * maintenance_wake makes maintenance due now, as it also is after many encryptions and once a minute.
 * maintenance_request_counts also asks for new term counts. None of these three functions waits.
 */
void maintenance_wake(Barrier *barrier);
void maintenance_request_counts(Barrier *barrier);
bool maintenance_is_due(const Barrier *barrier);

/*
 * Does a bounded step of whatever is due, in one commit, and sets `rest` to the pause before the next step on any
 * keyring. The server's barrier sets `throttle`, and a sealable namespace's obeys it. A keyring whose step fails is not
 * due for a while.
 */
RESULT maintenance_work(Barrier *barrier, Throttle *throttle, Duration *rest);

/* Stores the count of encryptions, if it has grown. */
RESULT maintenance_flush(Barrier *barrier);
