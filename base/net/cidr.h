/* IPv4 and IPv6 address ranges. */
#pragma once

#include "base/strlist.h"

/* IPv4 is held in its IPv6-mapped form, so either form of an address matches. */
typedef struct {
    uint8_t address[16];
    unsigned prefix_bits;
} Cidr;

/* "10.0.0.0/8", "::1/128", or a bare address, which is a range of one. */
MUST_USE bool cidr_parse(Str text, Cidr *out);

/* Whether all of `inner` lies in `outer`. An IPv6 range, even `::/0`, holds no IPv4 address. */
bool cidr_contains(Cidr outer, Cidr inner);

/* Whether the address or range `inner` lies in one of `ranges`. What does not parse matches nothing. */
bool cidr_list_contains(StrList ranges, Str inner);
