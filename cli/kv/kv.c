#include "cli/kv/kv.h"

#include "cli/io/output.h"
#include "cli/io/value_text.h"

static RESULT enable_versioning(Invocation *invocation)
{
    const Str mount = str_concat(invocation->arena, invocation_path(invocation, 0), STR("/"));
    Json *body = json_new_object(invocation->arena);
    json_set_str(json_set_object(body, "options"), "version", STR("2"));
    const Json *reply = NULL;
    GUARD(invocation_call(invocation, "POST", str_format(invocation->arena, "sys/mounts/%stune", mount.ptr), body,
                          &reply));
    return output_change(invocation, reply, "Tuned the secrets engine at", mount);
}

static const Command ENABLE_VERSIONING = {
    .name = "enable-versioning",
    .summary = "Upgrade a mount to keep versions, which changes its paths in the API",
    .example = "coffer kv enable-versioning kv",
    .usage = " [options] <mount>",
    .min_arguments = 1,
    .max_arguments = 1,
    .call = enable_versioning,
};

static const Command *const SUBCOMMANDS[] = {
    &KV_DELETE_COMMAND,   &KV_DESTROY_COMMAND,  &ENABLE_VERSIONING,   &KV_GET_COMMAND,
    &KV_LIST_COMMAND,     &KV_METADATA_COMMAND, &KV_PATCH_COMMAND,    &KV_PUT_COMMAND,
    &KV_ROLLBACK_COMMAND, &KV_SCAN_COMMAND,     &KV_UNDELETE_COMMAND, NULL,
};

const Command KV_COMMAND = {.name = "kv", .summary = "Work with stored secrets", .subcommands = SUBCOMMANDS};

static Str join(Arena *arena, Str first, Str second)
{
    return str_trim_byte(str_format(arena, "%.*s/%.*s", STR_ARG(first), STR_ARG(second)), '/');
}

Result kv_locate(Invocation *invocation, KvLocation *out)
{
    Arena *arena = invocation->arena;
    const Str path =
        join(arena, str_trim_byte(flags_get(invocation->flags, "mount"), '/'), invocation_path(invocation, 0));
    ENSURE(path.len > 0, ERR_INVALID, "give a path, or -mount");
    const Json *mount = NULL;
    GUARD(invocation_fetch(invocation, "GET", str_concat(arena, STR("sys/internal/ui/mounts/"), path), NULL, &mount));
    out->is_versioned = str_is(json_get_str(json_get(mount, "options"), "version"), "2");

    /* The mount's path as the server gives it may start with namespaces that -namespace has supplied. */
    Str start = json_get_str(mount, "path");
    const Str folder = str_concat(arena, path, STR("/"));
    for (Str skipped; start.len > 0 && !str_eq_fold(str_slice(folder, 0, start.len), start);)
        (void)str_next(&start, '/', &skipped);
    ENSURE(start.len > 0, ERR_INVALID, "the server names a mount that %.*s is not in", STR_ARG(path));
    out->mount = str_trim_byte(str_slice(path, 0, start.len), '/');
    out->key = str_from(path, start.len);
    return OK;
}

Result kv_locate_versioned(Invocation *invocation, int status, KvLocation *out)
{
    GUARD(kv_locate(invocation, out));
    return out->is_versioned ? OK : command_exit_with(status, kv_has_no_versions(*out));
}

Result kv_has_no_versions(KvLocation location)
{
    return FAIL(ERR_UNSUPPORTED, "%.*s/ keeps no versions. \"coffer kv enable-versioning %.*s\" upgrades it.",
                STR_ARG(location.mount), STR_ARG(location.mount));
}

Str kv_route(Arena *arena, KvLocation location, const char *area)
{
    return join(arena, location.is_versioned ? join(arena, location.mount, str_of(area)) : location.mount,
                location.key);
}

static void print_title(Arena *arena, const char *title, size_t width)
{
    const size_t taken = strlen(title) + 2;
    const Str rule = format_repeated(arena, '=', width > taken ? (width - taken + 1) / 2 : 2);
    print_out("%.*s %s %.*s\n", STR_ARG(rule), title, STR_ARG(rule));
}

void kv_print_path(Arena *arena, const char *title, Str path)
{
    print_title(arena, title, path.len);
    print_out("%.*s\n\n", STR_ARG(path));
}

void kv_print_section(const Invocation *invocation, const char *title, const Json *object)
{
    size_t longest = 0;
    JSON_EACH_MEMBER (member, object)
        longest = member->key.len > longest ? member->key.len : longest;
    print_title(invocation->arena, title, longest + strlen("    Value"));
    output_pairs(invocation, object);
}
