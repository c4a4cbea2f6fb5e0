/*
 * The seal set of one barrier: the server's, or a namespace's. Each seal wraps the same root key, so any one of them
 * unseals. Safe to use from any thread. Nothing declared here waits on a seal. All work starts from a StoredSeals,
 * which joins the configured seals with the key slots that a transaction sees: seal/unseal.h opens the root key,
 * seal/seal_changes.h changes the slots, and seal/seal_health.h keeps them up to date.
 */
#pragma once

#include "seal/barrier/barrier.h"
#include "seal/configured_seal.h"
#include "seal/key_slots.h"

#define MAX_SEALS 8

/* What a `seal` block says. */
typedef struct {
    Str type;
    const Json *options; /* strings by name, or NULL */
    Str where;           /* for messages */
} SealBlock;

typedef struct SealSet SealSet;

/*
 * The seal set whose rows have keys that start with `prefix`. Where no block is enabled, it has a Shamir seal. It
 * borrows the store and the barrier, which it never unseals or seals: its owner does that. A seal whose key or
 * credential is missing starts unhealthy; if that is so for every enabled one, this fails.
 */
RESULT seal_set_new(Store *store, Barrier *barrier, Str prefix, const SealBlock *blocks, size_t count, SealSet **out);
void seal_set_free(SealSet *set);
DEFINE_CLEANUP(SealSet, seal_set_free)

/* Exchanges the configured seals of the two sets. A StoredSeals that is already loaded keeps the seals that it has. */
void seal_set_swap(SealSet *set, SealSet *other);

/* Whether an enabled seal is automatic. */
bool seal_set_has_automatic(SealSet *set);
/* Whether any seal is due for seal_check_health. */
bool seal_set_is_due(SealSet *set);
void seal_set_request_checks(SealSet *set);

/* For shutdown: refuses new calls to the seals, and cuts short those under way. */
void seal_set_shut_down(SealSet *set);

/* A seal that is configured, or stored, or both. */
typedef struct {
    Str name;
    Str type;
    ConfiguredSeal *configured; /* NULL, as `seal` is, unless it is configured */
    const Seal *seal;
    SealHealth state;
    const SealSlot *slot; /* NULL unless it holds the root key */
} SealEntry;

typedef struct {
    SealSet *set;
    Barrier *barrier;
    SealRows rows;
    SealEntry *entries; /* the enabled seals by priority, then the disabled ones, then those that are only stored */
    size_t count;
    bool initialised;
    ShareCounts recovery; /* all zeroes where there is no recovery key */
    /*
     * The seal to migrate from: a disabled or Shamir seal that holds the root key while no enabled seal does. Otherwise
     * NULL.
     */
    const SealEntry *migrates_from;
} StoredSeals;

#define STORED_SEALS_EACH(entry, stored_seals) \
    for (SealEntry *entry = (stored_seals)->entries; entry < (stored_seals)->entries + (stored_seals)->count; entry++)

/* The result lives in `arena`, which is the transaction's. It does not show the transaction's later writes. */
RESULT stored_seals_load(SealSet *set, StoreTxn *txn, Arena *arena, StoredSeals *out);

/* Fails with ERR_INVALID if no configured seal can be the one that holds the root key. */
RESULT stored_seals_check_usable(const StoredSeals *stored_seals);

/* The seal that represents the seal set in the API: the first Shamir seal in use, or else the first in use. */
const SealEntry *stored_seals_main(const StoredSeals *stored_seals);

/* Fails with ERR_INVALID if there is no such seal. The empty name gives stored_seals_main. */
RESULT stored_seals_find(const StoredSeals *stored_seals, Str name, const SealEntry **out);

bool entry_is_enabled(const SealEntry *entry);
bool entry_is_shamir(const SealEntry *entry);
/* Whether it holds the root key under its current key. */
bool entry_is_wrapped(const SealEntry *entry);
