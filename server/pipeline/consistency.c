#include "server/pipeline/consistency.h"

#include "base/encoding.h"
#include "server/cluster/freshness.h"
#include "server/lifecycle/lifecycle.h"

#define FORWARD "forward-active-node"

static StrList values_of(const HttpExchange *exchange, Str name)
{
    StrList values = {0};
    const Headers headers = exchange->origin.headers;
    for (size_t i = 0; i < headers.count; i++) {
        if (str_eq(headers.items[i].name, name))
            strlist_add(exchange->arena, &values, headers.items[i].value);
    }
    return values;
}

/* An index is the cluster's id and then a bookmark. */
static Str cluster_id(const HttpExchange *exchange)
{
    return lifecycle_cluster(exchange->origin.services->lifecycle).id;
}

static RESULT decode_index(const HttpExchange *exchange, Consistency *out)
{
    const StrList values = values_of(exchange, STR("x-vault-index"));
    ENSURE(values.count <= 1, ERR_INVALID, "expected at most one value for \"X-Vault-Index\"");
    if (values.count == 0 || values.items[0].len == 0)
        return OK;
    Str index;
    ENSURE(base64_decode_vartime(exchange->arena, values.items[0], BASE64_STANDARD, &index), ERR_INVALID,
           "failed to decode \"X-Vault-Index\"");
    const Str own_id = cluster_id(exchange);
    out->has_index = true;
    out->has_bookmark = own_id.len > 0 && str_starts(index, own_id);
    ENSURE(!out->has_bookmark || bookmark_decode(str_from(index, own_id.len), &out->bookmark), ERR_INVALID,
           "failed to decode \"X-Vault-Index\"");
    return OK;
}

static RESULT decode_behaviour(const HttpExchange *exchange, Consistency *out)
{
    const StrList values = values_of(exchange, STR("x-vault-inconsistent"));
    out->fails = exchange->origin.listener->fails_when_behind;
    if (values.count == 0)
        return OK;
    Str fallback = values.items[0];
    out->awaits = str_is(fallback, "await-state");
    ENSURE(out->awaits || str_is(fallback, "fail") || str_is(fallback, FORWARD), ERR_INVALID,
           "unknown value for \"X-Vault-Inconsistent\" header");
    ENSURE(values.count <= (out->awaits ? 2U : 1U), ERR_INVALID,
           "X-Vault-Inconsistent=%.*s cannot be used with more than %s", STR_ARG(fallback),
           out->awaits ? "two values" : "one value");
    if (out->awaits && values.count == 1)
        return OK;
    fallback = values.items[values.count - 1];
    out->fails = str_is(fallback, "fail");
    ENSURE(out->fails || str_is(fallback, FORWARD), ERR_INVALID,
           "unknown second value for \"X-Vault-Inconsistent\": must either be \"fail\" or \"" FORWARD "\"");
    return OK;
}

Result consistency_decode(const HttpExchange *exchange, Consistency *out)
{
    GUARD(decode_index(exchange, out));
    return decode_behaviour(exchange, out);
}

void consistency_stamp_reply(HttpExchange *exchange)
{
    Cluster *cluster = exchange->origin.services->cluster;
    if (!cluster_is_ha(cluster))
        return;
    const Str index =
        str_concat(exchange->arena, cluster_id(exchange), bookmark_encode(exchange->arena, cluster_bookmark(cluster)));
    headers_add(exchange->arena, &exchange->reply_headers, STR("x-vault-index"),
                base64_encode_vartime(exchange->arena, index, BASE64_STANDARD));
}
