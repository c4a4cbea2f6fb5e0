#include "base/net/http_proxy.h"

#include <stdlib.h>

#include "base/net/cidr.h"

static Str either_variable(const char *upper, const char *lower)
{
    const Str value = str_of(getenv(upper));
    return value.len > 0 ? value : str_of(getenv(lower));
}

ProxySettings proxy_settings_from_environment(void)
{
    return (ProxySettings){
        .http = either_variable("HTTP_PROXY", "http_proxy"),
        .https = either_variable("HTTPS_PROXY", "https_proxy"),
        .except = either_variable("NO_PROXY", "no_proxy"),
    };
}

static bool range_holds(Str range, Str host)
{
    Cidr outer;
    Cidr inner;
    return cidr_parse(range, &outer) && cidr_parse(host, &inner) && cidr_contains(outer, inner);
}

static bool is_loopback(Str host)
{
    return str_is(host, "localhost") || range_holds(STR("127.0.0.0/8"), host) || range_holds(STR("::1"), host);
}

/* "example.com" stands for itself and what is below it; ".example.com" and "*.example.com" only for what is below. */
static bool domain_holds(Str domain, Str host)
{
    if (str_starts(domain, STR("*.")))
        domain = str_from(domain, 1);
    if (domain.len == 0 || !str_ends(host, domain))
        return false;
    return domain.ptr[0] == '.' || host.len == domain.len || host.ptr[host.len - domain.len - 1] == '.';
}

static bool exception_holds(Str exception, Str host, Str port)
{
    if (str_is(exception, "*") || range_holds(exception, host))
        return true;
    const size_t colon = str_find_last_byte(exception, ':');
    if (colon != STR_NOT_FOUND && !str_eq(str_from(exception, colon + 1), port))
        return false;
    const Str name = str_without_suffix(str_without_prefix(str_slice(exception, 0, colon), STR("[")), STR("]"));
    return range_holds(name, host) || domain_holds(name, host);
}

Str proxy_choose(Arena *arena, const ProxySettings *settings, bool is_https, Str host, Str port)
{
    host = str_lower(arena, host);
    if (is_loopback(host))
        return STR_EMPTY;
    const StrList exceptions = strlist_split(arena, str_lower(arena, settings->except), ',');
    STRLIST_EACH (exception, exceptions) {
        if (exception_holds(*exception, host, port))
            return STR_EMPTY;
    }
    return is_https ? settings->https : settings->http;
}
