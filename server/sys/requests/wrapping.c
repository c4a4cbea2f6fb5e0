/* `sys/wrapping`: wrapping, unwrapping, rewrapping and looking up a wrapped response. */
#include "auth/lease/lifetime.h"
#include "server/pipeline/response_wrapping.h"
#include "server/sys/routes.h"

static const Field WRAPPING_TOKEN_FIELD[] = {
    {"token", FIELD_STRING, "The wrapping token, unless it is the request's own token."},
    {0},
};

static RESULT wrap(Request *request, Response *response)
{
    ENSURE(request->wrap_ttl > 0, ERR_INVALID, "endpoint requires response wrapping to be used");
    response->data = json_copy_object(request->arena, request->data);
    return OK;
}

static RESULT unwrap(Request *request, Response *response)
{
    return wrapping_unwrap(request, request->wrapping_token, response);
}

static RESULT rewrap(Request *request, Response *response)
{
    return wrapping_rewrap(request, request->wrapping_token, response);
}

static RESULT lookup(Request *request, Response *response)
{
    const Token *token = request->wrapping_token;
    Json *data = response_data(request, response);
    json_set_str(data, "creation_path", token->path);
    json_set_str(data, "creation_time", time_format(request->arena, token->issued));
    json_set_int(data, "creation_ttl", lifetime_seconds(token->creation_ttl));
    return OK;
}

const Route WRAPPING_ROUTES[] = {
    {"wrapping/wrap", "Wraps the request's own data.", ROUTE_ANY_FIELDS, .write = wrap},
    {"wrapping/unwrap", "Hands over a wrapped response, once.", ROUTE_WRAPPING_TOKEN | ROUTE_TOKEN_NAMESPACE,
     WRAPPING_TOKEN_FIELD, .write = unwrap},
    {"wrapping/rewrap", "Moves a wrapped response into a new token with the same lifetime.", ROUTE_WRAPPING_TOKEN,
     WRAPPING_TOKEN_FIELD, .write = rewrap},
    {"wrapping/lookup", "Tells where and when a wrapping token was made, without spending it.",
     ROUTE_WRAPPING_TOKEN | ROUTE_NO_TOKEN | ROUTE_WRITES_NOTHING, WRAPPING_TOKEN_FIELD, .read = lookup,
     .write = lookup},
    {0},
};
