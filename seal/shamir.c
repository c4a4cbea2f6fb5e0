#include "seal/shamir.h"

#include "base/crypto/crypto.h"

/* Modulo x^8 + x^4 + x^3 + x + 1, with masks in place of branches and tables. */
static uint8_t multiply(uint8_t a, uint8_t b)
{
    unsigned product = 0;
    for (unsigned bit = 8; bit-- > 0;)
        product = (product << 1) ^ (-(product >> 7) & 0x11b) ^ (-((b >> bit) & 1U) & a);
    return (uint8_t)product;
}

/* a^254, since a^255 is 1. */
static uint8_t invert(uint8_t a)
{
    uint8_t inverse = 1;
    for (int i = 0; i < 7; i++) {
        a = multiply(a, a);
        inverse = multiply(inverse, a);
    }
    return inverse;
}

Result shamir_check_counts(ShareCounts counts)
{
    ENSURE(counts.shares >= 1, ERR_INVALID, "shares must be at least one");
    ENSURE(counts.threshold >= 1, ERR_INVALID, "threshold must be at least one");
    ENSURE(counts.shares == 1 || counts.threshold > 1, ERR_INVALID,
           "threshold must be greater than one for multiple shares");
    ENSURE(counts.shares <= SHAMIR_MAX_SHARES, ERR_INVALID, "shares must be less than 256");
    ENSURE(counts.threshold <= SHAMIR_MAX_SHARES, ERR_INVALID, "threshold must be less than 256");
    ENSURE(counts.threshold <= counts.shares, ERR_INVALID, "threshold cannot be larger than shares");
    return OK;
}

/* Draws `count` different coordinates. None is 0, where the secret lies. */
static RESULT draw_coordinates(size_t count, uint8_t out[static SHAMIR_MAX_SHARES])
{
    for (size_t drawn = 0; drawn < count;) {
        GUARD(random_bytes(&out[drawn], 1));
        if (out[drawn] != 0 && memchr(out, out[drawn], drawn) == NULL)
            drawn++;
    }
    return OK;
}

/* constant + higher[0] x + higher[1] x^2 + ... */
static uint8_t evaluate(uint8_t constant, const uint8_t *higher, size_t degree, uint8_t x)
{
    uint8_t sum = 0;
    for (size_t i = degree; i-- > 0;)
        sum = multiply(sum ^ higher[i], x);
    return sum ^ constant;
}

Result shamir_split(Arena *arena, Str secret, ShareCounts counts, StrList *out)
{
    GUARD(shamir_check_counts(counts));
    *out = (StrList){0};
    if (counts.shares == 1) {
        strlist_add(arena, out, str_copy(arena, secret));
        return arena_check(arena);
    }

    const size_t degree = (size_t)counts.threshold - 1;
    uint8_t *coefficients = arena_alloc(arena, secret.len, degree);
    ENSURE_ALLOCATED(coefficients);
    GUARD(random_bytes(coefficients, secret.len * degree));
    uint8_t coordinates[SHAMIR_MAX_SHARES] = {0};
    GUARD(draw_coordinates((size_t)counts.shares, coordinates));

    for (int64_t n = 0; n < counts.shares; n++) {
        uint8_t *share = arena_alloc(arena, secret.len + 1, 1);
        ENSURE_ALLOCATED(share);
        for (size_t i = 0; i < secret.len; i++)
            share[i] = evaluate((uint8_t)secret.ptr[i], coefficients + i * degree, degree, coordinates[n]);
        share[secret.len] = coordinates[n];
        strlist_add(arena, out, str_bytes(share, secret.len + 1));
    }
    return arena_check(arena);
}

static uint8_t coordinate_of(Str share)
{
    return (uint8_t)share.ptr[share.len - 1];
}

/* The value at 0 of the Lagrange polynomial that is 1 at this share and 0 at the others. */
static RESULT weight_of(const Str *share, StrList shares, uint8_t *out)
{
    uint8_t numerator = 1;
    uint8_t denominator = 1;
    STRLIST_EACH (other, shares) {
        if (other == share)
            continue;
        numerator = multiply(numerator, coordinate_of(*other));
        denominator = multiply(denominator, coordinate_of(*other) ^ coordinate_of(*share));
    }
    ENSURE(denominator != 0, ERR_INVALID, "duplicate part detected");
    *out = multiply(numerator, invert(denominator));
    return OK;
}

Result shamir_combine(Arena *arena, StrList shares, Str *out)
{
    ENSURE(shares.count >= 1 && shares.count <= SHAMIR_MAX_SHARES, ERR_INVALID, "too few or too many parts");
    if (shares.count == 1) {
        *out = str_copy(arena, shares.items[0]);
        return arena_check(arena);
    }
    STRLIST_EACH (share, shares) {
        ENSURE(share->len >= 2, ERR_INVALID, "parts must be at least two bytes");
        ENSURE(share->len == shares.items[0].len, ERR_INVALID, "all parts must be the same length");
    }

    const size_t length = shares.items[0].len - 1;
    uint8_t *secret = arena_alloc(arena, length, 1);
    ENSURE_ALLOCATED(secret);
    STRLIST_EACH (share, shares) {
        uint8_t weight = 0;
        GUARD(weight_of(share, shares, &weight));
        for (size_t i = 0; i < length; i++)
            secret[i] ^= multiply((uint8_t)share->ptr[i], weight);
    }
    *out = str_bytes(secret, length);
    return OK;
}
