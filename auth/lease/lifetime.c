#include "auth/lease/lifetime.h"

/* "1h" for "1h0m0s". */
static Str short_duration(Arena *arena, Duration duration)
{
    Str text = duration_format(arena, duration);
    if (str_ends(text, STR("m0s")))
        text = str_without_suffix(text, STR("0s"));
    if (str_ends(text, STR("h0m")))
        text = str_without_suffix(text, STR("0m"));
    return text;
}

static void cap(Arena *arena, const char *what, Duration limit, Lifetime *lifetime)
{
    if (lifetime->ttl <= limit)
        return;
    const Str asked = short_duration(arena, lifetime->ttl);
    const Str granted = short_duration(arena, limit);
    lifetime->warning =
        str_format(arena, "%s of \"%.*s\" exceeded the effective max_ttl of \"%.*s\"; %s value is capped accordingly",
                   what, STR_ARG(asked), STR_ARG(granted), what);
    lifetime->ttl = limit;
}

Result lifetime_grant(Arena *arena, const LifetimeRules *rules, Time now, Lifetime *out)
{
    ENSURE(rules->ttl >= 0 && rules->period >= 0 && rules->max_ttl >= 0 && rules->explicit_max_ttl >= 0, ERR_INVALID,
           "a lifetime cannot be negative");
    Duration limit = lesser_limit(lesser_limit(rules->mount_max_ttl, rules->max_ttl), rules->explicit_max_ttl);
    *out = (Lifetime){.ttl = rules->ttl > 0 ? rules->ttl : rules->mount_default_ttl};
    if (rules->period > 0) {
        out->ttl = rules->period;
        cap(arena, "period", limit, out);
        limit = rules->explicit_max_ttl;
    }

    Time end = INT64_MAX;
    if (limit > 0) {
        /* Age counts in the clock's whole seconds, as in OpenBao, so that what is granted is a round number. */
        const Duration age = now > rules->issued ? (now / SECOND - rules->issued / SECOND) * SECOND : 0;
        end = time_add(rules->issued, limit);
        ENSURE(age < limit && now < end, ERR_INVALID, "past the max TTL, cannot renew");
        cap(arena, "TTL", limit - age, out);
    }
    ENSURE(out->ttl > 0, ERR_INTERNAL, "the server has no default lifetime");
    out->expires = lesser_limit(time_add(now, out->ttl), end);
    return OK;
}
