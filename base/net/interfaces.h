/* The addresses of this machine's network interfaces, as the values that address templates work on.
 *
 * Each is a JSON object with `name`, `address`, `size` (the bits of its network's prefix), `flags` (IFF_UP and so on)
 * and `default` (whether the default route uses its interface). Words and their meanings are go-sockaddr's. */
#pragma once

#include "base/json/json.h"

/* An array, in the order of the interfaces' indexes. */
RESULT interfaces_list(Arena *arena, const Json **out);

/* Those that match, or those that do not. `selector` is address, flags, name, network, rfc, size or type. */
RESULT interfaces_filter(Arena *arena, const Json *addresses, Str selector, Str wanted, bool keeps_matches,
                         const Json **out);

/* `order` is a list with commas of address, default, name, private, size and type. A `-` in front reverses one. */
RESULT interfaces_sort(Arena *arena, const Json *addresses, Str order, const Json **out);
