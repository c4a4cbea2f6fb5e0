/* `sys/capabilities` and its variants: what a token may do on a path. */
#include "auth/token/authenticate.h"
#include "policy/acl.h"
#include "server/sys/routes.h"

static RESULT report_capabilities(const Request *request, Response *response, const Acl *acl)
{
    Arena *arena = request->arena;
    StrList paths = field_strings(request, "paths");
    if (paths.count == 0)
        paths = field_strings(request, "path");
    ENSURE(paths.count > 0, ERR_INVALID, "paths must be supplied");
    const bool is_single = paths.count == 1;
    strlist_sort_unique(&paths);

    Json *data = response_data(request, response);
    STRLIST_EACH (path, paths) {
        ENSURE_WRAPPED(path->len > 0, ERR_INVALID, "missing path");
        const StrList names = acl_capabilities(arena, acl, request->ns, *path);
        json_append(data, *path, json_new_strings(arena, names));
        if (is_single)
            json_set_strings(data, "capabilities", names);
    }
    return OK;
}

static RESULT report_for_other(const Request *request, Response *response, const Caller *holder)
{
    const Acl *acl = NULL;
    GUARD(acl_build(request->txn, holder, &acl));
    return report_capabilities(request, response, acl);
}

static RESULT capabilities_of_token(Request *request, Response *response)
{
    const Str token = field_str(request, "token");
    ENSURE_WRAPPED(token.len > 0, ERR_INVALID, "no token found");
    Caller *holder = NULL;
    GUARD(token_caller_by_token(request->txn, request->ns, token, &holder));
    ENSURE_WRAPPED(holder != NULL, ERR_INVALID, "invalid token");
    return report_for_other(request, response, holder);
}

static RESULT capabilities_of_accessor(Request *request, Response *response)
{
    const Str accessor = field_str(request, "accessor");
    ENSURE(accessor.len > 0, ERR_INVALID, "missing accessor");
    Caller *holder = NULL;
    GUARD(token_caller_by_accessor(request->txn, request->ns, accessor, &holder));
    ENSURE_WRAPPED(holder != NULL, ERR_INVALID, "invalid accessor");
    return report_for_other(request, response, holder);
}

static RESULT capabilities_of_self(Request *request, Response *response)
{
    return report_capabilities(request, response, request->caller->acl);
}

static RESULT read_resultant_acl(Request *request, Response *response)
{
    return acl_describe(request->arena, request->caller->acl, response_data(request, response));
}

static const Field PATHS_FIELDS[] = {
    {"paths", FIELD_STRINGS, "The paths to ask about, relative to the namespace."},
    {"path", FIELD_STRINGS, "An older name for `paths`.", FIELD_DEPRECATED},
    {0},
};

static const Field TOKEN_FIELDS[] = {
    {"token", FIELD_STRING, "The token to ask about.", FIELD_REQUIRED},
    {0},
};

static const Field SELF_FIELDS[] = {
    {"token", FIELD_STRING, "Ignored: the answer is about the caller."},
    {0},
};

static const Field ACCESSOR_FIELDS[] = {
    {"accessor", FIELD_STRING, "The accessor of the token to ask about.", FIELD_REQUIRED},
    {0},
};

#define QUERY_FLAGS (ROUTE_WRITES_NOTHING | ROUTE_DATA_AT_TOP)

const Route CAPABILITIES_ROUTES[] = {
    {"capabilities", "What a token may do on some paths.", QUERY_FLAGS, TOKEN_FIELDS, PATHS_FIELDS,
     .write = capabilities_of_token},
    {"capabilities-accessor", "What the token behind an accessor may do on some paths.", QUERY_FLAGS, ACCESSOR_FIELDS,
     PATHS_FIELDS, .write = capabilities_of_accessor},
    {"capabilities-self", "What the caller may do on some paths.", QUERY_FLAGS, SELF_FIELDS, PATHS_FIELDS,
     .write = capabilities_of_self},
    {"internal/ui/resultant-acl", "The caller's rules, added up over its policies.", .read = read_resultant_acl},
    {0},
};
