/* `coffer namespace create`, `patch`, `lookup`, `list`, `scan` and `delete` */
#include "cli/io/input.h"
#include "cli/io/listing.h"
#include "cli/io/output.h"
#include "cli/io/seal_status.h"
#include "cli/namespace/namespace.h"

static RESULT choose_seal(Invocation *invocation, Json *body)
{
    const Flags *flags = invocation->flags;
    const bool has_counts = flags_has(flags, "key-shares") || flags_has(flags, "key-threshold");
    ENSURE(!has_counts || !flags_has(flags, "seal"), ERR_INVALID,
           "-seal does not go with -key-shares or -key-threshold");
    Str seal = STR_EMPTY;
    if (has_counts)
        seal = str_format(invocation->arena, "seal \"shamir\" {\n  shares = %lld\n  threshold = %lld\n}",
                          (long long)flags_number(flags, "key-shares", DEFAULT_SHARES),
                          (long long)flags_number(flags, "key-threshold", DEFAULT_THRESHOLD));
    else if (flags_has(flags, "seal"))
        GUARD(input_text(invocation, flags_get(flags, "seal"), &seal));
    else
        return OK;
    ENSURE(str_trim(seal).len > 0, ERR_INVALID, "the file of -seal is empty");
    json_set_str(body, "seal", seal);
    return OK;
}

static RESULT create(Invocation *invocation)
{
    Json *body = flags_to_json(invocation->arena, invocation->flags);
    const Json *reply = NULL;
    GUARD(choose_seal(invocation, body));
    GUARD(invocation_call(invocation, "POST", invocation_route(invocation, NAMESPACES_ROUTE), body, &reply));
    Json *created = json_copy_object(invocation->arena, json_get(reply, "data"));
    if (output_is_table(invocation) && json_count(json_get(created, "key_shares")) > 0) {
        output_shares("Unseal Key", json_get(created, "key_shares"));
        print_out("Keep these safe: they are never shown again. The namespace is sealed until\n"
                  "\"coffer namespace unseal\" has been given %lld of them.\n\n",
                  (long long)json_get_int(created, "key_threshold"));
        json_remove(created, STR("key_shares"));
        json_remove(created, STR("key_threshold"));
    }
    return output_object(invocation, created);
}

static RESULT patch(Invocation *invocation)
{
    const Json *changes = flags_to_json(invocation->arena, invocation->flags);
    ENSURE(json_count(changes) > 0, ERR_INVALID, "give -custom-metadata or -remove-custom-metadata");
    const Json *changed = NULL;
    GUARD(invocation_fetch(invocation, "PATCH", invocation_route(invocation, NAMESPACES_ROUTE), changes, &changed));
    return output_object(invocation, changed);
}

static RESULT look_up(Invocation *invocation)
{
    const Json *reply = NULL;
    GUARD(invocation_read(invocation, invocation_route(invocation, NAMESPACES_ROUTE), NULL, &reply));
    return output_object(invocation, json_get(reply, "data"));
}

static RESULT list(Invocation *invocation)
{
    return listing_print(invocation, "list", STR("sys/namespaces"));
}

static RESULT scan(Invocation *invocation)
{
    return listing_print(invocation, "scan", STR("sys/namespaces"));
}

Result namespace_send_delete(Invocation *invocation, const char *suffix)
{
    const Str route = str_concat(invocation->arena, invocation_route(invocation, NAMESPACES_ROUTE), str_of(suffix));
    const Json *reply = NULL;
    GUARD(invocation_call(invocation, "DELETE", route, flags_to_json(invocation->arena, invocation->flags), &reply));
    if (json_count(json_get(reply, "data")) > 0)
        print_out("Success! Namespace deletion scheduled: %.*s/\n", STR_ARG(invocation_path(invocation, 0)));
    return OK;
}

static RESULT delete_unsealed(Invocation *invocation)
{
    return namespace_send_delete(invocation, "");
}

/* clang-format off */
#define LABEL_FLAG {"custom-metadata", "<key=value>", NULL, "A label.", FLAG_PAIRS, "custom_metadata"}
/* clang-format on */

static const Flag CREATE_FLAGS[] = {
    LABEL_FLAG,
    {"key-shares", "<number>", NULL, "Give it a seal of its own, with so many shares.", FLAG_NUMBER},
    {"key-threshold", "<number>", NULL, "How many of them unseal it.", FLAG_NUMBER},
    {"seal", "<file>", NULL, "In place of those two, a file with a seal block."},
    FORMAT_FLAG,
    FIELD_FLAG,
    {0},
};

const Command NAMESPACE_CREATE_COMMAND = {
    .name = "create",
    .summary = "Create a namespace",
    .example = "coffer namespace create shop\n"
               "# A child of it, with a seal of its own\n"
               "coffer namespace create -namespace=shop -key-shares=5 -key-threshold=3 payments",
    .usage = " [options] <name>",
    .flags = CREATE_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = create,
};

static const Flag PATCH_FLAGS[] = {
    LABEL_FLAG,  {"remove-custom-metadata", "<key>", NULL, "A label to remove.", FLAG_REMOVALS, "custom_metadata"},
    FORMAT_FLAG, FIELD_FLAG,
    {0},
};

const Command NAMESPACE_PATCH_COMMAND = {
    .name = "patch",
    .summary = "Change a namespace's labels",
    .example = "coffer namespace patch -custom-metadata=owner=sales shop",
    .usage = " [options] <name>",
    .flags = PATCH_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = patch,
};

const Command NAMESPACE_LOOKUP_COMMAND = {
    .name = "lookup",
    .summary = "Describe a namespace",
    .example = "coffer namespace lookup shop",
    .usage = " [options] <name>",
    .flags = OUTPUT_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = look_up,
};

static const Flag LIST_FLAGS[] = {DETAILED_FLAG, FORMAT_FLAG, {0}};

const Command NAMESPACE_LIST_COMMAND = {
    .name = "list",
    .summary = "List the children of the namespace in use",
    .example = "coffer namespace list -detailed",
    .usage = " [options]",
    .flags = LIST_FLAGS,
    .call = list,
};

const Command NAMESPACE_SCAN_COMMAND = {
    .name = "scan",
    .summary = "List the namespaces below the one in use, at every depth",
    .example = "coffer namespace scan",
    .usage = " [options]",
    .flags = LIST_FLAGS,
    .call = scan,
};

const Command NAMESPACE_DELETE_COMMAND = {
    .name = "delete",
    .summary = "Delete a namespace that has no children, with all that is in it",
    .example = "coffer namespace delete shop",
    .usage = " [options] <name>",
    .min_arguments = 1,
    .max_arguments = 1,
    .call = delete_unsealed,
};
