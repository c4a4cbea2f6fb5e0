/* `coffer token` */
#include "cli/io/input.h"
#include "cli/io/output.h"

static RESULT print_call(Invocation *invocation, const char *method, Str path, const Json *body)
{
    const Json *reply = NULL;
    GUARD(invocation_call(invocation, method, path, body, &reply));
    return output_reply(invocation, reply);
}

static RESULT create(Invocation *invocation)
{
    const Str role = flags_get(invocation->flags, "role");
    const Str path = str_format(invocation->arena, "auth/token/create%s%.*s", role.len > 0 ? "/" : "", STR_ARG(role));
    return print_call(invocation, "POST", path, flags_to_json(invocation->arena, invocation->flags));
}

/*
 * Puts the token or accessor that the first argument stands for in `body`, and sets `path` to the route of `verb` for
 * it.
 */
static RESULT choose_token(Invocation *invocation, const char *verb, Json *body, Str *path)
{
    const bool is_accessor = flags_is_on(invocation->flags, "accessor");
    const bool is_self = invocation->arguments.count == 0;
    ENSURE(!is_self || !is_accessor, ERR_INVALID, "-accessor needs the accessor as an argument");
    *path = str_format(invocation->arena, "auth/token/%s%s", verb, is_self ? "-self" : is_accessor ? "-accessor" : "");
    if (is_self)
        return OK;
    Str name = invocation_argument(invocation, 0);
    if (name.len > 0)
        GUARD(input_secret(invocation, "Token", name, &name));
    /* The server would take an empty one to mean the caller's own token. */
    ENSURE(name.len > 0, ERR_INVALID, "the token or accessor is empty");
    json_set_str(body, is_accessor ? "accessor" : "token", name);
    return OK;
}

static RESULT look_up(Invocation *invocation)
{
    Json *body = json_new_object(invocation->arena);
    Str path;
    GUARD(choose_token(invocation, "lookup", body, &path));
    return print_call(invocation, invocation->arguments.count > 0 ? "POST" : "GET", path, body);
}

static RESULT renew(Invocation *invocation)
{
    Json *body = flags_to_json(invocation->arena, invocation->flags);
    Str path;
    GUARD(choose_token(invocation, "renew", body, &path));
    return print_call(invocation, "PUT", path, body);
}

static RESULT revoke_token(Invocation *invocation)
{
    const Str mode = flags_get(invocation->flags, "mode");
    const bool is_self = flags_is_on(invocation->flags, "self");
    ENSURE(is_self == (invocation->arguments.count == 0), ERR_INVALID, "give either a token or -self");
    ENSURE(mode.len == 0 || str_is(mode, "orphan") || str_is(mode, "path"), ERR_INVALID,
           "-mode must be orphan or path");
    ENSURE(mode.len == 0 || !(is_self || flags_is_on(invocation->flags, "accessor")), ERR_INVALID,
           "-mode does not go with -self or -accessor");
    Json *body = json_new_object(invocation->arena);
    Str path = invocation_route(invocation, "sys/leases/revoke-prefix/");
    if (str_is(mode, "path"))
        ENSURE(invocation_path(invocation, 0).len > 0, ERR_INVALID, "the path is empty");
    else
        GUARD(choose_token(invocation, mode.len > 0 ? "revoke-orphan" : "revoke", body, &path));
    GUARD(invocation_call(invocation, "PUT", path, body, NULL));
    print_out("Success! Revoked token (if it existed)\n");
    return OK;
}

static RESULT show_capabilities(Invocation *invocation)
{
    const bool is_self = invocation->arguments.count == 1;
    Json *body = json_new_object(invocation->arena);
    json_set_str(body, "path", invocation_argument(invocation, is_self ? 0 : 1));
    if (!is_self) {
        Str token;
        GUARD(input_secret(invocation, "Token", invocation_argument(invocation, 0), &token));
        json_set_str(body, "token", token);
    }
    const Json *data = NULL;
    GUARD(invocation_fetch(invocation, "POST", is_self ? STR("sys/capabilities-self") : STR("sys/capabilities"), body,
                           &data));
    StrList names = json_get_strings(invocation->arena, data, "capabilities");
    if (invocation->format == FORMAT_JSON) {
        output_json(invocation, json_new_strings(invocation->arena, names));
        return OK;
    }
    strlist_sort(&names);
    print_out("%.*s\n", STR_ARG(strlist_join(invocation->arena, names, STR(", "))));
    return OK;
}

static const Flag CREATE_FLAGS[] = {
    {"policy", "<name>", NULL, "A policy for it. By default it gets those of its parent.", FLAG_LIST, "policies"},
    {"no-default-policy", NULL, NULL, "Leave out the policy named default.", .member = "no_default_policy"},
    {"ttl", "<duration>", NULL, "How long it lasts unless it is renewed.", FLAG_DURATION, "ttl"},
    {"explicit-max-ttl", "<duration>", NULL, "How long it lasts at most.", FLAG_DURATION, "explicit_max_ttl"},
    {"period", "<duration>", NULL, "Let it be renewed for ever, by so much each time.", FLAG_DURATION, "period"},
    {"renewable", NULL, NULL, "With =false, it cannot be renewed.", .member = "renewable"},
    {"use-limit", "<number>", NULL, "For how many requests it is good.", FLAG_NUMBER, "num_uses"},
    {"orphan", NULL, NULL, "Give it no parent, so that it outlives the token in use.", .member = "no_parent"},
    {"type", "service|batch", NULL, "A batch token is not stored, and cannot be renewed or revoked.", .member = "type"},
    {"role", "<name>", NULL, "The token role to create it by."},
    {"entity-alias", "<name>", NULL, "An alias that the role allows, whose entity it gets.", .member = "entity_alias"},
    {"display-name", "<name>", NULL, "Its name in the audit log.", .member = "display_name"},
    {"metadata", "<key=value>", NULL, "A label for the audit log.", FLAG_PAIRS, "meta"},
    {"id", "<token>", NULL, "Its value, in place of a random one. Only root may choose it.", .member = "id"},
    FORMAT_FLAG,
    FIELD_FLAG,
    WRAP_FLAG,
    {0},
};

static const Command CREATE = {
    .name = "create",
    .summary = "Create a child of the token in use",
    .example = "coffer token create -policy=deploy -ttl=1h -field=token",
    .usage = " [options]",
    .flags = CREATE_FLAGS,
    .call = create,
};

/* clang-format off */
#define ACCESSOR_FLAG {"accessor", NULL, NULL, "The argument is a token's accessor."}
/* clang-format on */

static const Flag LOOKUP_FLAGS[] = {ACCESSOR_FLAG, FORMAT_FLAG, FIELD_FLAG, {0}};

static const Command LOOKUP = {
    .name = "lookup",
    .summary = "Describe a token, by default the one in use",
    .example = "coffer token lookup",
    .usage = " [options] [<token> | @<file> | -]",
    .flags = LOOKUP_FLAGS,
    .max_arguments = 1,
    .call = look_up,
};

static const Flag RENEW_FLAGS[] = {
    {"increment", "<duration>", NULL, "How long it should last from now.", FLAG_DURATION, "increment", "i"},
    ACCESSOR_FLAG,
    FORMAT_FLAG,
    FIELD_FLAG,
    {0},
};

static const Command RENEW = {
    .name = "renew",
    .summary = "Extend the life of a token, by default the one in use",
    .example = "coffer token renew -increment=2h",
    .usage = " [options] [<token> | @<file> | -]",
    .flags = RENEW_FLAGS,
    .max_arguments = 1,
    .call = renew,
};

static const Flag REVOKE_FLAGS[] = {
    {"self", NULL, NULL, "Revoke the token in use."},
    ACCESSOR_FLAG,
    {"mode", "orphan|path", NULL,
     "Spare its children; or take the argument as a path, and revoke all that was issued there."},
    {0},
};

static const Command REVOKE = {
    .name = "revoke",
    .summary = "Revoke a token and its children",
    .example = "coffer token revoke -self",
    .usage = " [options] (-self | <token> | @<file> | -)",
    .flags = REVOKE_FLAGS,
    .max_arguments = 1,
    .call = revoke_token,
};

static const Command CAPABILITIES = {
    .name = "capabilities",
    .summary = "Show what a token may do at a path, by default the one in use",
    .example = "coffer token capabilities secret/data/app/database",
    .usage = " [options] [<token> | @<file> | -] <path>",
    .flags = FORMAT_FLAGS,
    .min_arguments = 1,
    .max_arguments = 2,
    .call = show_capabilities,
};

static const Command *const SUBCOMMANDS[] = {&CAPABILITIES, &CREATE, &LOOKUP, &RENEW, &REVOKE, NULL};

const Command TOKEN_COMMAND = {.name = "token", .summary = "Work with tokens", .subcommands = SUBCOMMANDS};
