#include "server/cli/namespace.h"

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
