/* A configured seal at work: its calls, each under a deadline, and what they have shown. Safe to use from any thread.
 */
#pragma once

#include "seal/seal.h"

/* Counted: a call that is past its deadline keeps the seal open until it returns. */
typedef struct ConfiguredSeal ConfiguredSeal;

/* As seal_open. The caller releases the member. */
RESULT configured_seal_open(Str type, const Json *options, ConfiguredSeal **out);
void configured_seal_retain(ConfiguredSeal *member);
/* Takes a ConfiguredSeal, in the form that arena_defer wants. */
void configured_seal_release(void *member);

const Seal *configured_seal_seal(const ConfiguredSeal *member);

/* For an automatic seal. Each fails with ERR_UNAVAILABLE at the seal's timeout, and at once while an earlier call is
 * still out past its own. */
RESULT configured_seal_wrap(ConfiguredSeal *member, Arena *arena, Str root_key, WrappedKey *out);
RESULT configured_seal_unwrap(ConfiguredSeal *member, Arena *arena, WrappedKey wrapped, Str *out);

/* Makes new calls fail at once, and gives those under way only a moment more. */
void configured_seal_hang_up(ConfiguredSeal *member);

typedef struct {
    Time unhealthy_since; /* 0 while it is healthy */
    bool is_due;          /* for a health check */
    Str opened_slot;      /* the name of the slot that it last proved to be its own, or empty */
    Str key_id;           /* of the key that it last wrapped under, or else of the configured one */
} SealHealth;

/* Without an arena the texts are left empty. */
SealHealth configured_seal_health(ConfiguredSeal *member, Arena *arena);

/* Records whether the seal has just worked, logs a change, and returns `outcome` with the seal's name in its message.
 * Where storage failed and not the seal, it only returns it. */
RESULT configured_seal_note_health(ConfiguredSeal *member, Result outcome);
void configured_seal_note_slot(ConfiguredSeal *member, Str name);

/* Sets the time of the next health check by the seal's health, or makes it due now. */
void configured_seal_note_check(ConfiguredSeal *member);
void configured_seal_request_check(ConfiguredSeal *member);
