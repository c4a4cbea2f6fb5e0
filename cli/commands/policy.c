/* `coffer policy` */
#include "cli/io/input.h"
#include "cli/io/output.h"
#include "cli/io/table.h"

static Str policy_name(const Invocation *invocation)
{
    return str_lower(invocation->arena, invocation_path(invocation, 0));
}

static Str policy_route(const Invocation *invocation)
{
    return str_concat(invocation->arena, STR("sys/policies/acl/"), policy_name(invocation));
}

static RESULT write_policy(Invocation *invocation)
{
    Str text;
    /* Exit status 2 is what `bao` has for this. */
    const Result read = input_text(invocation, invocation_argument(invocation, 1), &text);
    if (failed(read))
        return command_exit_with(EXIT_REMOTE_FAILURE, read);
    Json *body = json_new_object(invocation->arena);
    json_set_str(body, "policy", text);
    const Json *reply = NULL;
    GUARD(invocation_call(invocation, "PUT", policy_route(invocation), body, &reply));
    return output_change(invocation, reply, "Uploaded policy", policy_name(invocation));
}

static RESULT read_policy(Invocation *invocation)
{
    const Json *reply = NULL;
    GUARD(invocation_read(invocation, policy_route(invocation), NULL, &reply));
    const Json *data = json_get(reply, "data");
    if (invocation->format == FORMAT_JSON)
        output_json(invocation, output_shaped(invocation->arena, "{\"policy\":\"\"}", data));
    else
        print_exact(invocation->arena,
                    str_concat(invocation->arena, str_trim(json_get_str(data, "policy")), STR("\n")));
    return OK;
}

static RESULT list_policies(Invocation *invocation)
{
    Json *query = json_new_object(invocation->arena);
    json_set_bool(query, "list", true);
    const Json *data = NULL;
    GUARD(invocation_fetch(invocation, "GET", STR("sys/policies/acl"), query, &data));
    const Json *names = json_get(data, "keys");
    if (invocation->format == FORMAT_JSON) {
        output_json(invocation, names);
        return OK;
    }
    JSON_EACH_ITEM (name, names)
        print_out("%.*s\n", STR_ARG(json_as_str(name)));
    return OK;
}

static RESULT delete_policy(Invocation *invocation)
{
    GUARD(invocation_call(invocation, "DELETE", policy_route(invocation), NULL, NULL));
    return output_change(invocation, NULL, "Deleted policy", policy_name(invocation));
}

/* `rule` is NULL for the root policy, which has none. */
static void add_rule(Table *table, const Json *policy, const Json *rule)
{
    const StrList capabilities = json_get_strings(table->arena, rule != NULL ? rule : policy, "capabilities");
    const Str namespace_path = json_get_str(policy, "namespace");
    table_add(table, json_get_str(policy, "name"));
    table_add(table, namespace_path.len > 0 ? namespace_path : STR("/"));
    table_add(table, json_get_str(rule, "path"));
    table_add(table, strlist_join(table->arena, capabilities, STR(",")));
    table_add(table, rule != NULL ? json_get_str(rule, "effect") : STR("decides"));
}

static RESULT look_up(Invocation *invocation)
{
    Arena *arena = invocation->arena;
    const Str prefix = str_trim_byte(flags_get(invocation->flags, "prefix"), '/');
    const Str route = str_format(arena, "sys/policies/lookup/acl%s%.*s", prefix.len > 0 ? "/" : "", STR_ARG(prefix));
    Json *query = json_new_object(arena);
    json_set_str(query, "path", str_without_prefix(invocation_argument(invocation, 0), STR("/")));
    const Json *data = NULL;
    GUARD(invocation_fetch(invocation, "GET", route, query, &data));
    if (invocation->format == FORMAT_JSON)
        return output_object(invocation, data);
    if (json_count(json_get(data, "policies")) == 0) {
        print_err("No policy has a rule for that path.\n");
        return OK;
    }
    Table table = table_new(arena, "Policy|Namespace|Rule|Capabilities|Effect");
    JSON_EACH_ITEM (policy, json_get(data, "policies")) {
        if (json_count(json_get(policy, "rules")) == 0)
            add_rule(&table, policy, NULL);
        JSON_EACH_ITEM (rule, json_get(policy, "rules"))
            add_rule(&table, policy, rule);
    }
    table_print(&table);
    return OK;
}

static const Command WRITE = {
    .name = "write",
    .summary = "Create or replace a policy, from a file in HCL or JSON",
    .example = "coffer policy write deploy deploy.hcl\n"
               "echo 'path \"secret/data/app/*\" { capabilities = [\"read\"] }' | coffer policy write app -",
    .usage = " [options] <name> (<file> | -)",
    .min_arguments = 2,
    .max_arguments = 2,
    .call = write_policy,
};

static const Command READ = {
    .name = "read",
    .summary = "Print a policy",
    .example = "coffer policy read default",
    .usage = " [options] <name>",
    .flags = FORMAT_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = read_policy,
};

static const Command LIST = {
    .name = "list",
    .summary = "List the policies",
    .example = "coffer policy list",
    .usage = " [options]",
    .flags = FORMAT_FLAGS,
    .call = list_policies,
};

static const Command DELETE = {
    .name = "delete",
    .summary = "Delete a policy",
    .example = "coffer policy delete deploy",
    .usage = " [options] <name>",
    .min_arguments = 1,
    .max_arguments = 1,
    .call = delete_policy,
};

static const Flag LOOKUP_FLAGS[] = {
    {"prefix", "<path>", NULL, "Search only the policies whose names start with this folder."},
    FORMAT_FLAG,
    {0},
};

static const Command LOOKUP = {
    .name = "lookup",
    .summary = "Find the policies that have rules for a path",
    .details = "The path is the API's, with data/ in it for a versioned secret. End it in / to ask about a list.\n"
               "A rule decides for its policy, is hidden by a better one there, or is templated, and so depends on "
               "the caller.",
    .example = "coffer policy lookup secret/data/app/database",
    .usage = " [options] <path>",
    .flags = LOOKUP_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = look_up,
};

static const Command *const SUBCOMMANDS[] = {&DELETE, &LIST, &LOOKUP, &READ, &WRITE, NULL};

const Command POLICY_COMMAND = {.name = "policy", .summary = "Work with policies", .subcommands = SUBCOMMANDS};
