/* `coffer login` */
#include "cli/core/token_file.h"
#include "cli/io/input.h"
#include "cli/io/output.h"
#include "server/config/config.h"

/* A login method, and the one parameter that is prompted for if it is missing. */
typedef struct {
    const char *name;
    const char *secret;
    const char *label;
    bool is_optional; /* a role may do without it */
} Method;

static const Method METHODS[] = {
    {"token", "token", "Token"},
    {"jwt", "jwt", "JWT"},
    {"approle", "secret_id", "Secret ID", true},
};
static const Method *const TOKEN_METHOD = &METHODS[0];

static RESULT find_method(const Flags *flags, const Method **out)
{
    const Str name = flags_get(flags, "method");
    for (*out = METHODS; *out < METHODS + COUNT_OF(METHODS); ++*out) {
        if (name.len == 0 || str_is(name, (*out)->name))
            return OK;
    }
    return FAIL(ERR_INVALID, "Unknown auth method: %.*s. -method takes token, jwt or approle", STR_ARG(name));
}

static RESULT read_parameters(Invocation *invocation, const Method *method, Json **out)
{
    Str given = STR_EMPTY;
    const bool is_bare_token = method == TOKEN_METHOD && invocation->arguments.count == 1 &&
                               !str_starts(invocation_argument(invocation, 0), STR("token="));
    if (is_bare_token) {
        given = invocation_argument(invocation, 0);
        *out = json_new_object(invocation->arena);
    } else {
        GUARD(input_credentials(invocation, out));
        if (json_get(*out, method->secret) != NULL || (method->is_optional && !input_can_ask(invocation)))
            return OK;
    }
    Str secret;
    /* Exit status 2 is what `bao` has for this. */
    const Result read = input_secret(invocation, method->label, given, &secret);
    if (failed(read))
        return command_exit_with(EXIT_REMOTE_FAILURE, read);
    json_set_str(*out, method->secret, secret);
    return OK;
}

/* Looks the token up, and gives the result in the form of a login's reply. */
static RESULT look_up(Invocation *invocation, Str token, const Json **reply)
{
    ENSURE(token.len > 0, ERR_INVALID, "the token is empty");
    client_use_token(invocation->client, token);
    const Json *data = NULL;
    const Result result = invocation_fetch(invocation, "GET", STR("auth/token/lookup-self"), NULL, &data);
    ENSURE(result.kind != ERR_DENIED, ERR_DENIED,
           "permission denied: %.*s does not know this token, or the token may not look itself up",
           STR_ARG(client_address(invocation->client)));
    GUARD(result);

    Arena *arena = invocation->arena;
    StrList policies = json_get_strings(arena, data, "policies");
    strlist_add_all(arena, &policies, json_get_strings(arena, data, "identity_policies"));
    Json *envelope = json_new_object(arena);
    Json *auth = json_set_object(envelope, "auth");
    json_set_str(auth, "client_token", token);
    json_set(auth, "accessor", json_get(data, "accessor"));
    json_set_strings(auth, "policies", policies);
    json_set(auth, "token_policies", json_get(data, "policies"));
    json_set(auth, "identity_policies", json_get(data, "identity_policies"));
    json_set(auth, "metadata", json_get(data, "meta"));
    json_set(auth, "lease_duration", json_get(data, "ttl"));
    json_set(auth, "renewable", json_get(data, "renewable"));
    *reply = envelope;
    return OK;
}

static RESULT authenticate(Invocation *invocation, const Json **reply)
{
    const Method *method = NULL;
    Json *parameters = NULL;
    GUARD(find_method(invocation->flags, &method));
    GUARD(read_parameters(invocation, method, &parameters));
    if (method == TOKEN_METHOD)
        return look_up(invocation, str_trim(json_get_str(parameters, "token")), reply);

    const Str given = str_without_prefix(str_trim_byte(flags_get(invocation->flags, "path"), '/'), STR("auth/"));
    const Str path =
        str_format(invocation->arena, "auth/%.*s/login", STR_ARG(given.len > 0 ? given : str_of(method->name)));
    client_use_token(invocation->client, STR_EMPTY);
    const Result result = invocation_call(invocation, "PUT", path, parameters, reply);
    /* Without a token, a path that is not a login route is denied like any other. */
    ENSURE(result.kind != ERR_DENIED, ERR_DENIED,
           "permission denied at %s. Check the credentials, and that -path and -namespace lead to the login method",
           path.ptr);
    return result;
}

static RESULT print_login(Invocation *invocation, const Json *reply, bool is_stored)
{
    if (flags_is_on(invocation->flags, "token-only"))
        invocation->field = STR("token");
    else if (flags_is_on(invocation->flags, "no-print"))
        return OK;
    if (is_stored && output_is_table(invocation))
        print_out("Success! Later commands will use this token, which is now in %.*s.\n\n",
                  STR_ARG(token_file_path(invocation->arena)));
    return output_reply(invocation, reply);
}

static RESULT log_in(Invocation *invocation)
{
    const Json *reply = NULL;
    GUARD(authenticate(invocation, &reply));
    const Str token = json_get_str(json_get(reply, "auth"), "client_token");
    ENSURE(token.len > 0, ERR_INVALID, "the server's reply holds no token");
    if (flags_is_on(invocation->flags, "no-store") || flags_is_on(invocation->flags, "token-only"))
        return print_login(invocation, reply, false);

    GUARD(error_context(token_file_write(invocation->arena, token), "cannot store the token (-no-store does without)"));
    if (config_variable("TOKEN").len > 0)
        print_err("Warning: BAO_TOKEN or VAULT_TOKEN is set, and takes the place of this token until you unset it.\n");
    return print_login(invocation, reply, true);
}

static const Flag FLAGS[] = {
    {"method", "token|jwt|approle", NULL, "How to log in. The default is token."},
    {"path", "<path>", NULL, "Where the method is enabled, under auth/. The default is its name."},
    {"no-store", NULL, NULL, "Do not write the token file."},
    {"no-print", NULL, NULL, "Do not print the token."},
    {"token-only", NULL, NULL, "Short for -field=token -no-store."},
    FORMAT_FLAG,
    FIELD_FLAG,
    {0},
};

const Command LOGIN_COMMAND = {
    .name = "login",
    .summary = "Get or check a token, and keep it for later commands",
    .details =
        "The jwt method takes role= and jwt=, and approle takes role_id= and secret_id=. A token, JWT or secret ID "
        "that is left out is asked for without echo. A value of @file or - is read from that file or from "
        "standard input, and trimmed.\n"
        "The token is kept in ~/.vault-token, or in the file that BAO_TOKEN_PATH names.",
    .example = "# Asks for the token\n"
               "coffer login\n"
               "coffer login -method=jwt role=deploy jwt=@job.jwt\n"
               "coffer login -method=approle role_id=@role-id secret_id=- < secret-id",
    .usage = " [options] [<token> | <key>=<value>... | @<file> | -]",
    .flags = FLAGS,
    .max_arguments = SIZE_MAX,
    .call = log_in,
};
