/* The two encodings of an ECDSA signature: DER, and its two numbers side by side, each `number_size` bytes long. */
#pragma once

#include "base/str.h"

#define ECDSA_MAX_NUMBER_SIZE 66
#define ECDSA_MAX_DER 144

/* The result is in `der`. It is empty if the pair has the wrong length. */
Str ecdsa_pair_to_der(Str pair, size_t number_size, uint8_t der[static ECDSA_MAX_DER]);

/* The result is in the arena. False if the DER is malformed, or a number too long. */
MUST_USE bool ecdsa_der_to_pair(Arena *arena, Str der, size_t number_size, Str *out);
