#include "auth/jwt/claims.h"

#include <math.h>

#define EXACT_IN_A_DOUBLE 0x1p53
/* A claim's items are compared with each of a role's, and whoever writes the role may also sign the token. */
#define MAX_LISTED_NAMES 4096
#define MAX_BOUND_COMPARISONS 1000000
#define MAX_MAPPED_BYTES (1 << 20)

size_t claim_count(const Json *claim)
{
    return json_kind(claim) == JSON_ARRAY ? json_count(claim) : claim != NULL;
}

const Json *claim_at(const Json *claim, size_t index)
{
    return json_kind(claim) == JSON_ARRAY ? json_at(claim, index) : claim;
}

/* Registered claims */

static int64_t leeway(const Json *role, const char *name, int64_t usual)
{
    const int64_t seconds = json_get_int(role, name);
    return seconds == 0 ? usual : seconds < 0 ? 0 : seconds;
}

ClaimRules claim_rules_of_role(Arena *arena, const Json *role)
{
    return (ClaimRules){
        .subject = json_get_str(role, "bound_subject"),
        .audiences = json_get_strings(arena, role, "bound_audiences"),
        .clock_skew_leeway = leeway(role, "clock_skew_leeway", DEFAULT_CLOCK_SKEW_LEEWAY),
        .expiration_leeway = leeway(role, "expiration_leeway", DEFAULT_LIFETIME_LEEWAY),
        .not_before_leeway = leeway(role, "not_before_leeway", DEFAULT_LIFETIME_LEEWAY),
    };
}

/* An absent claim is empty or 0. */
typedef struct {
    Str issuer;
    Str subject;
    const Json *audience;
    double expires;
    double not_before;
    double issued;
} RegisteredClaims;

static RESULT read_text(const JsonMember *claim, Str *out)
{
    ENSURE(claim->value->kind == JSON_STRING || claim->value->kind == JSON_NULL, ERR_INVALID,
           "the %.*s claim is not a string", STR_ARG(claim->key));
    *out = json_as_str(claim->value);
    return OK;
}

static RESULT read_seconds(const JsonMember *claim, double *out)
{
    ENSURE(claim->value->kind == JSON_NULL || json_to_double(claim->value, out), ERR_INVALID,
           "the %.*s claim is not a number", STR_ARG(claim->key));
    return OK;
}

static RESULT read_audience(const Json *value, const Json **out)
{
    ENSURE(claim_count(value) <= MAX_LISTED_NAMES, ERR_INVALID, "the aud claim has more than %d items",
           MAX_LISTED_NAMES);
    for (size_t i = 0; i < claim_count(value); i++) {
        ENSURE(json_kind(claim_at(value, i)) == JSON_STRING, ERR_INVALID,
               "the aud claim is not a string or a list of strings");
    }
    *out = value;
    return OK;
}

/* False for a name of another length. The long s is the one letter beyond ASCII that folds into a registered name. */
static bool fold_to_three_letters(Str name, char letters[static 3])
{
    const Str long_s = STR("\xc5\xbf");
    size_t count = 0;
    for (; count < 3 && name.len > 0; count++) {
        const bool is_long_s = str_starts(name, long_s);
        letters[count] = (char)(is_long_s ? 's' : name.ptr[0]);
        name = str_from(name, is_long_s ? long_s.len : 1);
    }
    return count == 3 && name.len == 0;
}

static RESULT read_if_registered(const JsonMember *claim, RegisteredClaims *out)
{
    char letters[3];
    if (!fold_to_three_letters(claim->key, letters))
        return OK;
    Str id;
    const struct {
        Str name;
        Str *text;
        double *seconds;
    } registered[] = {
        {STR("iss"), .text = &out->issuer},
        {STR("sub"), .text = &out->subject},
        {STR("jti"), .text = &id},
        {.name = STR("aud")},
        {STR("exp"), .seconds = &out->expires},
        {STR("nbf"), .seconds = &out->not_before},
        {STR("iat"), .seconds = &out->issued},
    };
    for (size_t i = 0; i < COUNT_OF(registered); i++) {
        if (!str_eq_fold(str_bytes(letters, sizeof letters), registered[i].name))
            continue;
        /* Another reader of the token may take it for that claim. */
        ENSURE(str_eq(claim->key, registered[i].name), ERR_INVALID,
               "ambiguous claim: key \"%.*s\" collides with registered claim \"%s\" under case folding",
               STR_ARG(claim->key), registered[i].name.ptr);
        if (registered[i].text != NULL)
            return read_text(claim, registered[i].text);
        if (registered[i].seconds != NULL)
            return read_seconds(claim, registered[i].seconds);
        return read_audience(claim->value, &out->audience);
    }
    return OK;
}

static bool names_one_of(const Json *audience, StrList wanted)
{
    for (size_t i = 0; i < claim_count(audience); i++) {
        if (strlist_has(wanted, json_as_str(claim_at(audience, i))))
            return true;
    }
    return false;
}

static RESULT check_times(RegisteredClaims token, const ClaimRules *rules, double now)
{
    if (token.expires == 0)
        token.expires = fmax(token.issued, token.not_before) + (double)rules->expiration_leeway;
    if (token.not_before == 0)
        token.not_before = token.issued != 0 ? token.issued : token.expires - (double)rules->not_before_leeway;
    const double skew = (double)rules->clock_skew_leeway;
    ENSURE(now + skew >= trunc(token.not_before), ERR_INVALID, "invalid not before (nbf) claim: token not yet valid");
    ENSURE(now - skew <= token.expires, ERR_INVALID, "invalid expiration time (exp) claim: token is expired");
    ENSURE(now + skew >= trunc(token.issued), ERR_INVALID, "invalid issued at (iat) claim: token issued in the future");
    return OK;
}

Result claims_check_registered(const Json *claims, Str issuer, const ClaimRules *rules, Time now)
{
    RegisteredClaims token = {0};
    JSON_EACH_MEMBER (claim, claims)
        GUARD(read_if_registered(claim, &token));
    ENSURE(token.issued != 0 || token.not_before != 0 || token.expires != 0, ERR_INVALID,
           "no issued at (iat), not before (nbf), or expiration time (exp) claims in token");
    ENSURE(issuer.len == 0 || str_eq(token.issuer, issuer), ERR_INVALID, "invalid issuer (iss) claim");
    ENSURE(rules->subject.len == 0 || str_eq(token.subject, rules->subject), ERR_INVALID,
           "invalid subject (sub) claim");
    ENSURE(rules->audiences.count == 0 || names_one_of(token.audience, rules->audiences), ERR_INVALID,
           "invalid audience (aud) claim: audience claim does not match any expected audience");
    return check_times(token, rules, (double)now / (double)SECOND);
}

/* Finding a claim */

/* RFC 6901 writes `~` as `~0` and `/` as `~1`. */
static Str unescape_step(Arena *arena, Str step)
{
    if (!str_has_byte(step, '~'))
        return step;
    Buf plain = buf_new(arena);
    while (step.len > 0) {
        const bool is_slash = str_starts(step, STR("~1"));
        buf_add(&plain, is_slash ? STR("/") : str_slice(step, 0, 1));
        step = str_from(step, is_slash || str_starts(step, STR("~0")) ? 2 : 1);
    }
    return buf_str(&plain);
}

static const Json *follow_pointer(Arena *arena, const Json *value, Str steps)
{
    for (bool has_more = true; has_more && value != NULL;) {
        Str step;
        int64_t index = 0;
        has_more = str_cut(steps, '/', &step, &steps);
        if (value->kind == JSON_ARRAY)
            value = str_to_int(step, &index) && index >= 0 ? json_at(value, (size_t)index) : NULL;
        else
            value = json_get_key(value, unescape_step(arena, step));
    }
    return value;
}

const Json *claims_find(Arena *arena, const Json *claims, Str name)
{
    const Json *value =
        str_starts(name, STR("/")) ? follow_pointer(arena, claims, str_from(name, 1)) : json_get_key(claims, name);
    return json_kind(value) != JSON_NULL ? value : NULL;
}

/* A role's own claims */

static bool same_number(const Json *a, const Json *b)
{
    double x = 0;
    double y = 0;
    return str_eq(a->text, b->text) ||
           (json_to_double(a, &x) && json_to_double(b, &y) && x == y && fabs(x) < EXACT_IN_A_DOUBLE);
}

static bool value_matches(const Json *wanted, const Json *found, bool as_glob)
{
    if (wanted->kind != found->kind)
        return false;
    if (wanted->kind == JSON_STRING)
        return as_glob ? str_glob(wanted->text, found->text) : str_eq(wanted->text, found->text);
    if (wanted->kind == JSON_NUMBER)
        return same_number(wanted, found);
    return wanted->kind == JSON_BOOL && wanted->truth == found->truth;
}

static bool any_matches(const Json *wanted, const Json *found, bool as_globs)
{
    for (size_t i = 0; i < claim_count(wanted); i++) {
        for (size_t k = 0; k < claim_count(found); k++) {
            if (value_matches(claim_at(wanted, i), claim_at(found, k), as_globs))
                return true;
        }
    }
    return false;
}

Result claims_check_bound(Arena *arena, const Json *claims, const Json *bound, bool as_globs)
{
    size_t comparisons = 0;
    JSON_EACH_MEMBER (rule, bound) {
        const Json *found = claims_find(arena, claims, rule->key);
        ENSURE(found != NULL, ERR_INVALID, "claim \"%.*s\" is missing", STR_ARG(rule->key));
        comparisons += claim_count(rule->value) * claim_count(found);
        ENSURE(comparisons <= MAX_BOUND_COMPARISONS, ERR_INVALID, "the bound claims take more than %d comparisons",
               MAX_BOUND_COMPARISONS);
        ENSURE(any_matches(rule->value, found, as_globs), ERR_INVALID,
               "claim \"%.*s\" does not match any associated bound claim values", STR_ARG(rule->key));
    }
    return OK;
}

Result claims_map(Arena *arena, const Json *claims, const Json *mappings, Json *metadata)
{
    size_t bytes = 0;
    JSON_EACH_MEMBER (mapping, mappings) {
        const Json *found = claims_find(arena, claims, mapping->key);
        if (found == NULL)
            continue;
        ENSURE(found->kind == JSON_STRING, ERR_INVALID, "error converting claim '%.*s' to string",
               STR_ARG(mapping->key));
        bytes += found->text.len;
        ENSURE(bytes <= MAX_MAPPED_BYTES, ERR_INVALID, "the mapped claims have more than %d bytes", MAX_MAPPED_BYTES);
        json_append(metadata, json_as_str(mapping->value), found);
    }
    return OK;
}

Result claims_names(Arena *arena, const Json *claims, Str name, const char *what, StrList *out)
{
    const Json *claim = claims_find(arena, claims, name);
    ENSURE(claim != NULL, ERR_INVALID, "failed to fetch %s: \"%.*s\" claim not found in token", what, STR_ARG(name));
    ENSURE(claim_count(claim) <= MAX_LISTED_NAMES, ERR_INVALID, "\"%.*s\" claim has more than %d items", STR_ARG(name),
           MAX_LISTED_NAMES);
    *out = (StrList){0};
    for (size_t i = 0; i < claim_count(claim); i++) {
        const Json *item = claim_at(claim, i);
        ENSURE(item->kind == JSON_STRING, ERR_INVALID, "\"%.*s\" claim could not be converted to string list",
               STR_ARG(name));
        if (item->text.len > 0)
            strlist_add(arena, out, item->text);
    }
    return OK;
}
