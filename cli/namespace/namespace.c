#include "cli/namespace/namespace.h"

#include "cli/core/safe_print.h"
#include "cli/io/progress.h"

static const Command *const SUBCOMMANDS[] = {
    &NAMESPACE_CREATE_COMMAND,        &NAMESPACE_DELETE_COMMAND,
    &NAMESPACE_DELETE_SEALED_COMMAND, &NAMESPACE_EXPORT_COMMAND,
    &NAMESPACE_IMPORT_COMMAND,        &NAMESPACE_LIST_COMMAND,
    &NAMESPACE_LOCK_COMMAND,          &NAMESPACE_LOOKUP_COMMAND,
    &NAMESPACE_MOVE_COMMAND,          &NAMESPACE_PATCH_COMMAND,
    &NAMESPACE_SCAN_COMMAND,          &NAMESPACE_SEAL_COMMAND,
    &NAMESPACE_SEAL_STATUS_COMMAND,   &NAMESPACE_UNLOCK_COMMAND,
    &NAMESPACE_UNSEAL_COMMAND,        NULL,
};

const Command NAMESPACE_COMMAND = {
    .name = "namespace",
    .summary = "Work with namespaces",
    .usage_status = EXIT_NO_SUCH_COMMAND, /* unlike `bao`'s, but exit statuses never change */
    .subcommands = SUBCOMMANDS,
};

Result namespace_call_cells(Client *client, Arena *arena, const char *method, const char *route, Str id,
                            const Json *body, const Json **out)
{
    const Str path = str_format(arena, "sys/cells/%s%s%.*s", route, id.len > 0 ? "/" : "", STR_ARG(id));
    GUARD(client_call(client, arena, method, path, body, out));
    *out = json_get(*out, "data");
    return OK;
}

typedef struct {
    Client *client;
    Str id;
} Awaited;

static bool has_ended(const Json *transfer)
{
    return str_is(json_get_str(transfer, "state"), "done") || str_is(json_get_str(transfer, "state"), "aborted");
}

/* The server keeps no record of an import that has ended. */
static RESULT poll_for_end(Arena *arena, void *context, bool *out)
{
    const Awaited *awaited = context;
    const Json *transfer = NULL;
    const Result read = namespace_call_cells(awaited->client, arena, "GET", "transfers", awaited->id, NULL, &transfer);
    *out = failed(read) ? read.kind == ERR_NOT_FOUND : has_ended(transfer);
    return *out ? OK : read;
}

void namespace_await_end(Client *client, const Json *transfer)
{
    Awaited awaited = {client, json_get_str(transfer, "id")};
    if (!has_ended(transfer) &&
        failed(progress_poll_until_done(&(Progress){0}, NAMESPACE_POLL_PAUSE, poll_for_end, &awaited)))
        print_err(
            "Warning: the namespace cannot be moved, replaced or deleted until the server has ended the transfer, "
            "which could not be watched: %s\n",
            error_message());
}
