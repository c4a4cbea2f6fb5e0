/* `coffer read`, `write`, `patch`, `delete`, `list`, `scan` and `unwrap`: any path of the API. */
#include "cli/io/input.h"
#include "cli/io/listing.h"
#include "cli/io/output.h"

static RESULT read_path(Invocation *invocation)
{
    Json *query = NULL;
    GUARD(input_data(invocation, 1, &query));
    if (invocation->format == FORMAT_RAW) {
        ENSURE(invocation->field.len == 0, ERR_INVALID, "-field does not go with -format=raw");
        Str body;
        GUARD(invocation_read_raw(invocation, invocation_path(invocation, 0), query, &body));
        print_exact(invocation->arena, body);
        return OK;
    }
    const Json *reply = NULL;
    GUARD(invocation_read(invocation, invocation_path(invocation, 0), query, &reply));
    return output_reply(invocation, reply);
}

static RESULT send_data(Invocation *invocation, const char *method)
{
    ENSURE(invocation->arguments.count > 1 || flags_is_on(invocation->flags, "force"), ERR_INVALID,
           "Must supply data or use -force");
    Json *data = NULL;
    GUARD(input_data(invocation, 1, &data));
    return output_write(invocation, method, invocation_path(invocation, 0), data);
}

static RESULT write_path(Invocation *invocation)
{
    return send_data(invocation, "PUT");
}

static RESULT patch_path(Invocation *invocation)
{
    return send_data(invocation, "PATCH");
}

static RESULT delete_path(Invocation *invocation)
{
    Json *query = NULL;
    GUARD(input_data(invocation, 1, &query));
    return output_delete(invocation, invocation_path(invocation, 0), query);
}

static RESULT list_path(Invocation *invocation)
{
    return listing_print(invocation, "list", invocation_path(invocation, 0));
}

static RESULT scan_path(Invocation *invocation)
{
    return listing_print(invocation, "scan", invocation_path(invocation, 0));
}

static RESULT unwrap(Invocation *invocation)
{
    Json *body = json_new_object(invocation->arena);
    if (invocation->arguments.count > 0) {
        Str token;
        GUARD(input_secret(invocation, "Wrapping Token", invocation_argument(invocation, 0), &token));
        if (client_has_token(invocation->client, invocation->arena))
            json_set_str(body, "token", token);
        else
            client_use_token(invocation->client, token);
    }
    const Json *reply = NULL;
    GUARD(invocation_call(invocation, "PUT", STR("sys/wrapping/unwrap"), body, &reply));
    return reply != NULL ? output_reply(invocation, reply) : OK;
}

static const Flag READ_FLAGS[] = {
    {"format", "table|json|raw", "FORMAT",
     "How to print the result. The default is table; raw is the reply as it came."},
    FIELD_FLAG,
    WRAP_FLAG,
    {0},
};

const Command READ_COMMAND = {
    .name = "read",
    .summary = "Read a path",
    .details = "Pairs after the path are sent as the query. For a versioned secret, \"kv get\" is easier.",
    .example = "coffer read sys/mounts/secret\n"
               "coffer read -field=latest_version transit/keys/orders",
    .usage = " [options] <path> [<key>=<value>...]",
    .flags = READ_FLAGS,
    .min_arguments = 1,
    .max_arguments = SIZE_MAX,
    .call = read_path,
};

static const Flag WRITE_FLAGS[] = {
    {"force", NULL, NULL, "Send the request though it has no data.", .alias = "f"},
    FORMAT_FLAG,
    FIELD_FLAG,
    WRAP_FLAG,
    {0},
};

const Command WRITE_COMMAND = {
    .name = "write",
    .summary = "Write to a path",
    .details = INPUT_DATA_HELP,
    .example = "coffer write auth/jwt/config oidc_discovery_url=https://gitlab.example.com\n"
               "coffer write auth/jwt/role/deploy @role.json\n"
               "coffer write -f transit/keys/orders",
    .usage = " [options] <path> [<key>=<value> | @<file> | -]...",
    .flags = WRITE_FLAGS,
    .min_arguments = 1,
    .max_arguments = SIZE_MAX,
    .call = write_path,
};

const Command PATCH_COMMAND = {
    .name = "patch",
    .summary = "Change some fields at a path, and keep the others",
    .details = INPUT_DATA_HELP,
    .example = "coffer patch sys/policies/acl/deploy ttl=24h",
    .usage = " [options] <path> [<key>=<value> | @<file> | -]...",
    .flags = WRITE_FLAGS,
    .min_arguments = 1,
    .max_arguments = SIZE_MAX,
    .call = patch_path,
};

const Command DELETE_COMMAND = {
    .name = "delete",
    .summary = "Delete what is at a path",
    .example = "coffer delete auth/jwt/role/deploy",
    .usage = " [options] <path> [<key>=<value>...]",
    .flags = OUTPUT_FLAGS,
    .min_arguments = 1,
    .max_arguments = SIZE_MAX,
    .call = delete_path,
};

static const Flag LIST_FLAGS[] = {
    {"after", "<key>", NULL, "Start after this key.", .member = "after"},
    {"limit", "<number>", NULL, "Print at most so many keys.", FLAG_NUMBER, "limit"},
    DETAILED_FLAG,
    FORMAT_FLAG,
    WRAP_FLAG,
    {0},
};

const Command LIST_COMMAND = {
    .name = "list",
    .summary = "List the keys under a path",
    .example = "coffer list auth/jwt/role\n"
               "coffer list -after=deploy -limit=100 sys/policies/acl",
    .usage = " [options] <path>",
    .flags = LIST_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = list_path,
};

const Command SCAN_COMMAND = {
    .name = "scan",
    .summary = "List the keys under a path, at every depth",
    .example = "coffer scan secret/metadata",
    .usage = " [options] <path>",
    .flags = LIST_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = scan_path,
};

const Command UNWRAP_COMMAND = {
    .name = "unwrap",
    .summary = "Get the result that -wrap-ttl has put behind a token",
    .details = "A token unwraps once. Without an argument, the token in use is unwrapped.",
    .example = "coffer unwrap -field=secret_id - < wrapping-token",
    .usage = " [options] [<token> | @<file> | -]",
    .flags = OUTPUT_FLAGS,
    .max_arguments = 1,
    .call = unwrap,
};
