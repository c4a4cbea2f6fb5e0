/* Which proxy an outbound call goes through, by the conventions of Go programs. */
#pragma once

#include "base/str.h"

typedef struct {
    Str http;
    Str https;
    Str except; /* names, domains, addresses and ranges between commas, with or without a port; or `*` */
} ProxySettings;

/* HTTP_PROXY, HTTPS_PROXY and NO_PROXY, or their lower-case forms. */
ProxySettings proxy_settings_from_environment(void);

/* The proxy for a host (an IPv6 address without brackets), or the empty string. Loopback is never proxied. */
Str proxy_choose(Arena *arena, const ProxySettings *settings, bool is_https, Str host, Str port);
