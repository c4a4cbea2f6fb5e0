/* A configured seal at work: its calls, each under a deadline, and what they have shown. Safe to use from any thread.
 */
#pragma once

#include "seal/seal.h"

/* Counted: a call that is past its deadline keeps the seal open until it returns. */
typedef struct SealMember SealMember;

/* As seal_open. The caller releases the member. */
RESULT member_open(Str type, const Json *options, SealMember **out);
void member_retain(SealMember *member);
/* Takes a SealMember, in the form that arena_defer wants. */
void member_release(void *member);

const Seal *member_seal(const SealMember *member);

/* For an automatic seal. Each fails with ERR_UNAVAILABLE at the seal's timeout, and at once while an earlier call is
 * still out past its own. */
RESULT member_wrap(SealMember *member, Arena *arena, Str root_key, WrappedKey *out);
RESULT member_unwrap(SealMember *member, Arena *arena, WrappedKey wrapped, Str *out);

/* Makes new calls fail at once, and gives those under way only a moment more. */
void member_hang_up(SealMember *member);

typedef struct {
    Time unhealthy_since; /* 0 while it is healthy */
    bool is_due;          /* for a health check */
    Str opened_slot;      /* the name of the slot that it last proved to be its own, or empty */
    Str key_id;           /* of the key that it last wrapped under, or else of the configured one */
} MemberState;

/* Without an arena the texts are left empty. */
MemberState member_state(SealMember *member, Arena *arena);

/* Records whether the seal has just worked, logs a change, and returns `outcome` with the seal's name in its message.
 * Where storage failed and not the seal, it only returns it. */
RESULT member_note_health(SealMember *member, Result outcome);
void member_note_slot(SealMember *member, Str name);

/* Sets the time of the next health check by the seal's health, or makes it due now. */
void member_note_check(SealMember *member);
void member_request_check(SealMember *member);
