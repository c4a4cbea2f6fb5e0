/*
 * One configured seal: makes each call to it under a deadline, and keeps track of its health. Safe to use from any
 * thread.
 */
#pragma once

#include "seal/seal.h"

/* Reference-counted: a call that is past its deadline keeps the seal open until it returns. */
typedef struct ConfiguredSeal ConfiguredSeal;

/* As seal_open. The caller releases the result. */
RESULT configured_seal_open(Str type, const Json *options, ConfiguredSeal **out);
void configured_seal_retain(ConfiguredSeal *configured);
/* Takes a ConfiguredSeal, in the form that arena_defer wants. */
void configured_seal_release(void *configured);

const Seal *configured_seal_seal(const ConfiguredSeal *configured);

/*
 * For an automatic seal. Each fails with ERR_UNAVAILABLE at the seal's timeout, and at once while an earlier call is
 * still running past its own timeout.
 */
RESULT configured_seal_wrap(ConfiguredSeal *configured, Arena *arena, Str root_key, WrappedKey *out);
RESULT configured_seal_unwrap(ConfiguredSeal *configured, Arena *arena, WrappedKey wrapped, Str *out);

/* For shutdown: makes new calls fail at once, and gives those under way only a moment more. */
void configured_seal_shut_down(ConfiguredSeal *configured);

typedef struct {
    Time unhealthy_since; /* 0 while it is healthy */
    bool is_due;          /* for a health check */
    Str opened_slot;      /* the name of the slot that it last proved to be its own, or empty */
    Str key_id;           /* of the key that it last wrapped under, or else of the configured one */
} SealHealth;

/* Without an arena the texts are left empty. */
SealHealth configured_seal_health(ConfiguredSeal *configured, Arena *arena);

/*
 * Records whether the seal has just worked, logs a change, and returns `outcome` with the seal's name in its message.
 * If it was storage that failed and not the seal, it returns `outcome` unchanged.
 */
RESULT configured_seal_note_health(ConfiguredSeal *configured, Result outcome);
void configured_seal_note_slot(ConfiguredSeal *configured, Str name);

/* The first schedules the next health check according to the seal's health. The second makes it due now. */
void configured_seal_note_check(ConfiguredSeal *configured);
void configured_seal_request_check(ConfiguredSeal *configured);
