/* An endpoint is a row in a route table. Routing, validation, help and OpenAPI all come from that row. */
#pragma once

#include "api/records/quota_usage.h"
#include "api/routes/fields.h"

/* A handler has no effect outside its transaction, since it may be run again. If it fails, its writes are undone. */
typedef RESULT (*Handler)(Request *request, Response *response);

enum {
    ROUTE_NO_TOKEN = 1 << 0,
    ROUTE_LOGIN = 1 << 1, /* needs no token, and may answer with a Login */
    ROUTE_SUDO = 1 << 2,
    ROUTE_ROOT_NAMESPACE = 1 << 3, /* concerns the whole server, so exists in the root namespace alone */
    /* Served in any state of the server, with no token and no audit entry. The request has no namespace or storage. */
    ROUTE_WHILE_SEALED = 1 << 4,
    /* Has effects beyond its transaction. It is run on a worker, and only once its audit entry is recorded. */
    ROUTE_REACHES_OUT = 1 << 5,
    ROUTE_WRITES_NOTHING = 1 << 6, /* a write method that usually stores nothing: worth trying on the event loop */
    ROUTE_ANY_FIELDS = 1 << 7,     /* takes fields that it does not declare, without a warning */
    ROUTE_BARE_REPLY = 1 << 8,     /* the data is the whole body */
    ROUTE_DATA_AT_TOP = 1 << 9,    /* an older form: the data's members also stand at the top of the body */
    /* The handler authorises the caller itself, and the ACL does not: `caller` is NULL if no credential was sent. */
    ROUTE_JUDGES_CALLER = 1 << 10,
    ROUTE_TOKEN_NAMESPACE = 1 << 11, /* concerns the caller's own token, so is served in that token's namespace */
    ROUTE_WRAPPING_TOKEN = 1 << 12,  /* acts on a wrapping token, which is found before the caller is */
    ROUTE_WHILE_LOCKED = 1 << 13,    /* served in a locked namespace too */
    /* Served as if ROUTE_WHILE_SEALED on a listener with `unauthenticated_metrics_access`. */
    ROUTE_TELEMETRY = 1 << 14,
    /* Uses what the active node has in memory: a standby forwards even a read, and it cannot share a transaction with
     * other requests. */
    ROUTE_ACTIVE_NODE = 1 << 15,
    ROUTE_THIS_NODE = 1 << 16,      /* concerns the node that is asked, and is never forwarded */
    ROUTE_MAKES_REQUESTS = 1 << 17, /* for its caller: see server/pipeline/subrequests.h */
    ROUTE_ONLY_STORES = 1 << 18,    /* a ROUTE_ROOT_NAMESPACE that can be a subrequest in a transaction */
    ROUTE_DATA_UNLOGGED = 1 << 19,  /* audit entries hold neither its data nor its response's */
    /* For routes that OpenBao lacks: a change whose fields are all unknown is refused, and any other warns of those
     * that are, even if the reply would have had no body. */
    ROUTE_STRICT_FIELDS = 1 << 20,
};

/* A table of routes ends with an empty row. The first row that matches the path and has the operation serves it. */
typedef struct {
    /* Literal text and fields: `{name}` is one segment, `{name...}` one or more, `{name*}` the rest, which may be
     * nothing. A list's path is matched without its last slash, and then `a/{name*}` also matches `a`. */
    const char *pattern;
    const char *help;
    unsigned flags;
    const Field *fields;      /* those in the pattern too */
    const Field *more_fields; /* a second table, shared with other routes */

    Handler read;
    Handler write; /* create and update */
    Handler patch;
    Handler remove;
    Handler list;
    Handler scan;
    Handler head; /* answers with a status alone: 200 or 404 */
    /* Tells a create from an update. It runs before the ACL, and sees only the path's fields. */
    RESULT (*exists)(Request *request, bool *out);
} Route;

/* What an engine does for the leases on its secrets. `internal` is what it gave when it reserved the lease. */
typedef struct {
    /* The lifetimes that a renewal goes by; 0 for the mount's. Fails if the lease cannot be renewed. */
    RESULT (*lifetimes)(View storage, const Json *internal, Duration *ttl, Duration *max_ttl);
    /* These two call another system, and may be called again. Revoking what is gone, or was never made, succeeds; the
     * mount may be disabled by then. ERR_UNAVAILABLE says that the other system does not answer. */
    RESULT (*extend)(View storage, const Json *internal, Time expires);
    RESULT (*revoke)(View storage, const Json *internal);
} SecretHooks;

/* A secrets engine or login method. It keeps no state outside storage. */
struct Backend {
    const char *help;
    const Route *const *tables; /* ends with NULL */
    bool storage_per_token;     /* each token has a view of its own, which goes when the token does */

    /* Lets a login method refuse or change a token's renewal. The request has the method's mount and storage; `login`
     * is as the token holds it, and its lifetimes may be changed. Without this, tokens renew as they were issued. */
    RESULT (*renew)(Request *request, Login *login);
    /* For quotas: the role that a login with these fields would use, or the empty string. It checks no credential. */
    RESULT (*login_role)(const Request *request, Str *out);
    /* The mount has moved to another namespace. Its records came along, and its queued tasks did not. */
    RESULT (*moved)(View storage, const Mount *mount);
    /* Adds all that the mount holds to `total`, in the terms in which its handlers call usage_charge. Fails with
     * ERR_INVALID once that passes `most_secrets`. */
    RESULT (*measure)(View storage, int64_t most_secrets, Usage *total);
    const SecretHooks *secrets; /* of an engine that leases secrets */
};

typedef struct {
    const Route *route; /* NULL if no row serves the path with this operation */
    const Route *other; /* the first row that matches the path, whatever its operations */
    Str path;           /* with its fields made canonical */
    Json *captured;     /* the path's fields */
} RouteMatch;

RouteMatch route_match(Arena *arena, const Backend *backend, Operation operation, Str path);

/* Whether a located request's path starts with `prefix`. The prefix may write a name in another case, if the route
 * lower-cases that name. */
bool route_path_starts_with(const Request *request, Str prefix);

/* Loop over `const Route *route` or `const Field *field`. They nest two loops, so `break` does not leave them. */
#define BACKEND_EACH_ROUTE(route, backend)                                                               \
    for (const Route *const *route##_table = (backend)->tables; *route##_table != NULL; route##_table++) \
        for (const Route *route = *route##_table; route->pattern != NULL; route++)
#define ROUTE_EACH_FIELD(field, route)                                                         \
    for (int field##_table = 0; field##_table < 2; field##_table++)                            \
        for (const Field *field = field##_table == 0 ? (route)->fields : (route)->more_fields; \
             field != NULL && field->name != NULL; field++)

/* Whether FIELD_NAME would match the text. */
bool route_is_name(Str text);

/* NULL if the route lacks the operation. */
Handler route_handler(const Route *route, Operation operation);

/* The route's declaration of a field, or NULL. */
const Field *route_field(const Route *route, Str name);

/* Fails with ERR_INVALID if the path, as it was `written`, has an empty segment in a FIELD_EXACT_SLASHES. */
RESULT route_check_slashes(const RouteMatch *match, Str written);

/* Sets the request's `fields` from the path's and from its data, and adds warnings of data that is ignored. */
RESULT route_check_fields(const RouteMatch *match, Request *request, StrList *warnings);
