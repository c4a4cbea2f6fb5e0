/* The subcommands of `coffer namespace` that lock and seal. */
#include "cli/io/input.h"
#include "cli/io/output.h"
#include "cli/io/seal_status.h"
#include "cli/namespace/namespace.h"

/* Locks */

static RESULT call_lock(Invocation *invocation, const char *route, const Json *body, const Json **reply)
{
    /* A shell variable that is not set must not make the command act on the current namespace. */
    ENSURE(invocation->arguments.count == 0 || invocation_path(invocation, 0).len > 0, ERR_INVALID,
           "the path is empty");
    return invocation_call(invocation, "PUT", str_trim_byte(invocation_route(invocation, route), '/'), body, reply);
}

static RESULT lock(Invocation *invocation)
{
    const Json *reply = NULL;
    GUARD(call_lock(invocation, NAMESPACES_ROUTE "api-lock/lock/", NULL, &reply));
    if (!output_is_table(invocation))
        return output_object(invocation, json_get(reply, "data"));
    print_out("Unlock Key: %.*s\n\nThe namespace is locked. Keep the key: without it, unlocking takes sudo.\n",
              STR_ARG(json_get_str(json_get(reply, "data"), "unlock_key")));
    return OK;
}

static RESULT unlock(Invocation *invocation)
{
    Json *body = json_new_object(invocation->arena);
    Str key = flags_get(invocation->flags, "unlock-key");
    if (key.len > 0)
        GUARD(input_secret(invocation, "Unlock Key", key, &key));
    json_set_str(body, "unlock_key", key);
    const Json *reply = NULL;
    GUARD(call_lock(invocation, NAMESPACES_ROUTE "api-lock/unlock/", body, &reply));
    if (output_is_table(invocation))
        print_out("Namespace unlocked successfully!\n");
    return OK;
}

/* Seals */

static RESULT call_seal(Invocation *invocation, const char *method, const char *suffix, const Json *body,
                        const Json **data)
{
    const Str route = str_concat(invocation->arena, invocation_route(invocation, NAMESPACES_ROUTE), str_of(suffix));
    return invocation_fetch(invocation, method, route, body, data);
}

static RESULT seal(Invocation *invocation)
{
    const Json *data = NULL;
    GUARD(call_seal(invocation, "PUT", "/seal", NULL, &data));
    print_out("Success! Namespace \"%.*s\" is sealed.\n", STR_ARG(invocation_path(invocation, 0)));
    return OK;
}

static RESULT unseal(Invocation *invocation)
{
    Json *body = NULL;
    const Json *status = NULL;
    GUARD(input_share(invocation, 1, &body));
    GUARD(call_seal(invocation, "PUT", "/unseal", body, &status));
    return status_print_seal(invocation, status);
}

static RESULT show_seal(Invocation *invocation)
{
    const Json *status = NULL;
    GUARD(call_seal(invocation, "GET", "/seal-status", NULL, &status));
    return status_print_seal(invocation, status);
}

static RESULT delete_sealed(Invocation *invocation)
{
    return namespace_send_delete(invocation, "/delete-sealed");
}

const Command NAMESPACE_LOCK_COMMAND = {
    .name = "lock",
    .summary = "Refuse all requests to a namespace and those below it",
    .details = "Without a path, the namespace in use is locked.",
    .example = "coffer namespace lock shop",
    .usage = " [options] [<path>]",
    .flags = OUTPUT_FLAGS,
    .max_arguments = 1,
    .call = lock,
};

static const Flag UNLOCK_FLAGS[] = {
    {"unlock-key", "<key>", NULL, "What locking printed. It may be @file or -. A token with sudo does without."},
    FORMAT_FLAG,
    {0},
};

const Command NAMESPACE_UNLOCK_COMMAND = {
    .name = "unlock",
    .summary = "Lift the lock of a namespace",
    .example = "coffer namespace unlock -unlock-key=@unlock-key shop",
    .usage = " [options] [<path>]",
    .flags = UNLOCK_FLAGS,
    .max_arguments = 1,
    .call = unlock,
};

const Command NAMESPACE_SEAL_COMMAND = {
    .name = "seal",
    .summary = "Have all nodes wipe the keys of a namespace that has its own seal",
    .example = "coffer namespace seal -namespace=shop payments",
    .usage = " [options] <name>",
    .min_arguments = 1,
    .max_arguments = 1,
    .call = seal,
};

static const Flag UNSEAL_FLAGS[] = {RESET_FLAG, FORMAT_FLAG, {0}};

const Command NAMESPACE_UNSEAL_COMMAND = {
    .name = "unseal",
    .summary = "Give a sealed namespace one share",
    .details = "If the share is left out, it is asked for without echo.",
    .example = "coffer namespace unseal -namespace=shop payments",
    .usage = " [options] <name> [<share> | @<file> | -]",
    .flags = UNSEAL_FLAGS,
    .min_arguments = 1,
    .max_arguments = 2,
    .call = unseal,
};

const Command NAMESPACE_SEAL_STATUS_COMMAND = {
    .name = "seal-status",
    .summary = "Show whether a namespace is sealed",
    .example = "coffer namespace seal-status -namespace=shop payments",
    .usage = " [options] <name>",
    .flags = OUTPUT_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = show_seal,
};

static const Flag DELETE_FLAGS[] = {
    {"force", NULL, NULL, "Delete the namespaces below it too.", .member = "force"},
    {0},
};

const Command NAMESPACE_DELETE_SEALED_COMMAND = {
    .name = "delete-sealed",
    .summary = "Delete a sealed namespace, without its shares",
    .details = "What it has leased outside the server, such as database users, is not revoked.",
    .example = "coffer namespace delete-sealed -namespace=shop payments",
    .usage = " [options] <name>",
    .flags = DELETE_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = delete_sealed,
};
