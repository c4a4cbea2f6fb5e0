/* Shamir's secret sharing over GF(2^8), in constant time, with shares in OpenBao's form: a byte for each byte of the
 * secret, then the share's x coordinate. A lone share is the secret itself. */
#pragma once

#include "base/strlist.h"

#define SHAMIR_MAX_SHARES 255

typedef struct {
    int64_t shares;
    int64_t threshold;
} ShareCounts;

/* Fails with ERR_INVALID, naming the cause, unless a secret can be split so. */
RESULT shamir_check_counts(ShareCounts counts);

/* The shares are in the arena. Any `threshold` of them give the secret back, and fewer say nothing about it. */
RESULT shamir_split(Arena *arena, Str secret, ShareCounts counts, StrList *out);

/* Fails with ERR_INVALID if the shares cannot belong together. Too few, or wrong ones, yield a wrong secret. */
RESULT shamir_combine(Arena *arena, StrList shares, Str *out);
