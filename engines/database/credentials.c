/* The route `creds`: database users that last as long as a lease. */
#include "auth/lease/secret_lease.h"
#include "base/json/numbers.h"
#include "engines/database/internal.h"
#include "engines/database/statements.h"

#define DEFAULT_RENEWAL "ALTER ROLE {{identifier}} VALID UNTIL '{{expiration}}'"

static RESULT create_user(const Request *request, Session *session, const Json *role, Account account,
                          const SecretLease **lease)
{
    Json *internal = json_new_object(request->arena);
    json_set_str(internal, "username", account.username);
    json_set_str(internal, "role", field_str(request, "name"));
    json_set(internal, "db_name", json_get(role, "db_name"));
    json_set(internal, "revocation_statements", json_get(role, "revocation_statements"));
    const SecretIntent intent = {json_get_str(role, "db_name"), internal, session_effect_window(session)};
    GUARD(secret_lease_reserve(request, &intent, lease));

    const Result result = statements_run(session, json_get(role, "creation_statements"), NULL, account);
    if (!failed(result) || session->may_have_changed)
        return result;
    /* The cause may be that the name is taken. That user belongs to someone else, so the lease must not drop it. */
    const Str message = str_copy(request->arena, str_of(error_message()));
    GUARD(secret_lease_cancel(request, *lease));
    return FAIL(result.kind, "%s", message.ptr);
}

static RESULT issue(Request *request, Response *response)
{
    const Str name = field_str(request, "name");
    const Json *role = NULL;
    GUARD(database_get(request->storage, ROLES, name, &role));
    ENSURE(role != NULL, ERR_INVALID, "unknown role: %.*s", STR_ARG(name));
    Account account;
    GUARD(secret_lease_plan(request, json_get_seconds(role, "default_ttl"), json_get_seconds(role, "max_ttl"), response,
                            &account.expires));

    SCOPED(session_close) Session *session = &(Session){0};
    const SecretLease *lease = NULL;
    GUARD(error_wrapped(session_open(session, request->storage, json_get_str(role, "db_name"), name)));
    GUARD(username_generate(request->arena, session->config, request->caller->display_name, name, &account.username));
    GUARD(password_generate(request->arena, &account.password));
    GUARD(error_wrapped(create_user(request, session, role, account, &lease)));
    json_set_str(response_data(request, response), "username", account.username);
    json_set_str(response->data, "password", account.password);
    return secret_lease_grant(request, lease, account.expires, response);
}

const Route DATABASE_CREDENTIAL_ROUTES[] = {
    {"creds/{name}", "Makes a user by a role, and leases it.", ROUTE_REACHES_OUT, DATABASE_NAME_FIELD, .read = issue},
    {0},
};

/* Sets `out` to NULL if the lease's role is gone, or is now another connection's. */
static RESULT role_of(View storage, const Json *internal, const Json **out)
{
    GUARD(database_get(storage, ROLES, json_get_str(internal, "role"), out));
    if (!str_eq(json_get_str(*out, "db_name"), json_get_str(internal, "db_name")))
        *out = NULL;
    return OK;
}

static RESULT lifetimes(View storage, const Json *internal, Duration *ttl, Duration *max_ttl)
{
    const Json *role = NULL;
    GUARD(role_of(storage, internal, &role));
    ENSURE(role != NULL, ERR_INVALID, "could not find role with name \"%.*s\"",
           STR_ARG(json_get_str(internal, "role")));
    *ttl = json_get_seconds(role, "default_ttl");
    *max_ttl = json_get_seconds(role, "max_ttl");
    return OK;
}

static RESULT extend(View storage, const Json *internal, Time expires)
{
    const Json *role = NULL;
    GUARD(role_of(storage, internal, &role));
    SCOPED(session_close) Session *session = &(Session){0};
    GUARD(session_open(session, storage, json_get_str(internal, "db_name"), STR_EMPTY));
    const Account account = {.username = json_get_str(internal, "username"), .expires = expires};
    return statements_run(session, json_get(role, "renew_statements"), DEFAULT_RENEWAL, account);
}

/* Uses the role's current statements rather than those stored with the lease, so that faulty ones can be corrected. */
static RESULT drop_user(View storage, const Json *internal)
{
    const Json *role = NULL;
    GUARD(role_of(storage, internal, &role));
    SCOPED(session_close) Session *session = &(Session){0};
    GUARD(session_open(session, storage, json_get_str(internal, "db_name"), STR_EMPTY));
    return statements_drop_user(session, json_get(role != NULL ? role : internal, "revocation_statements"),
                                json_get_str(internal, "username"));
}

const SecretHooks DATABASE_SECRET_HOOKS = {lifetimes, extend, drop_user};
