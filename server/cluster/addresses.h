/* Where a node listens for the others, and what it tells them. */
#pragma once

#include "server/config/config.h"

/* The address on which a listener takes other nodes' connections. */
Str cluster_bind_address(Arena *arena, const ListenerConfig *listener);

/* The two addresses from the configuration, or else from its first listener. */
RESULT cluster_choose_addresses(Arena *arena, const Config *config, Str *api_addr, Str *cluster_addr);

/* The "host:port" of a URL. */
Str url_authority(Str url);

/* Whether a listener's host stands for every interface. */
bool host_is_wildcard(Str host);
