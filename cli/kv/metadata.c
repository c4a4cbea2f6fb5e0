/* `coffer kv metadata` */
#include "cli/io/output.h"
#include "cli/kv/kv.h"

static RESULT locate(Invocation *invocation, Str *path)
{
    KvLocation location;
    GUARD(kv_locate_versioned(invocation, EXIT_FAILURE, &location));
    *path = kv_route(invocation->arena, location, "metadata");
    return OK;
}

/* The keys are numbers. */
static int compare_versions(const void *a, const void *b)
{
    const Str first = ((const JsonMember *)a)->key;
    const Str second = ((const JsonMember *)b)->key;
    return first.len != second.len ? (first.len > second.len ? 1 : -1) : str_compare(first, second);
}

static RESULT get(Invocation *invocation)
{
    Arena *arena = invocation->arena;
    Str path;
    const Json *reply = NULL;
    GUARD(locate(invocation, &path));
    GUARD(invocation_read(invocation, path, NULL, &reply));
    if (!output_is_table(invocation))
        return output_reply(invocation, reply);

    Json *metadata = json_copy_object(arena, json_get(reply, "data"));
    Json *versions = json_copy_object(arena, json_get(metadata, "versions"));
    json_remove(metadata, STR("versions"));
    if (json_count(versions) > 1)
        qsort(versions->members, versions->count, sizeof *versions->members, compare_versions);
    kv_print_path(arena, "Metadata Path", path);
    kv_print_section(invocation, "Metadata", metadata);
    JSON_EACH_MEMBER (version, versions) {
        print_out("\n");
        kv_print_section(invocation, str_concat(arena, STR("Version "), version->key).ptr, version->value);
    }
    return OK;
}

static RESULT send_flags(Invocation *invocation, const char *method)
{
    Str path;
    GUARD(locate(invocation, &path));
    return output_write(invocation, method, path, flags_to_json(invocation->arena, invocation->flags));
}

static RESULT put(Invocation *invocation)
{
    return send_flags(invocation, "PUT");
}

static RESULT patch(Invocation *invocation)
{
    return send_flags(invocation, "PATCH");
}

static RESULT delete_all(Invocation *invocation)
{
    Str path;
    GUARD(locate(invocation, &path));
    return output_delete(invocation, path, NULL);
}

static const Flag GET_FLAGS[] = {MOUNT_FLAG, FORMAT_FLAG, FIELD_FLAG, {0}};

static const Command GET = {
    .name = "get",
    .summary = "Show a secret's settings and versions",
    .example = "coffer kv metadata get secret/app/database",
    .usage = " [options] <path>",
    .flags = GET_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = get,
};

/* All but the first are those of `put` too. */
static const Flag PATCH_FLAGS[] = {
    {"remove-custom-metadata", "<key>", NULL, "A label to remove.", FLAG_REMOVALS, "custom_metadata"},
    {"custom-metadata", "<key=value>", NULL, "A label.", FLAG_PAIRS, "custom_metadata"},
    {"max-versions", "<number>", NULL, "How many versions to keep; 0 leaves it to the mount.", FLAG_NUMBER,
     "max_versions"},
    {"cas-required", NULL, NULL, "Refuse a write without -cas.", .member = "cas_required"},
    {"delete-version-after", "<duration>", NULL, "Delete each new version at this age.", FLAG_DURATION,
     "delete_version_after"},
    MOUNT_FLAG,
    FORMAT_FLAG,
    {0},
};

static const Command PUT = {
    .name = "put",
    .summary = "Set a secret's settings, and all of its labels at once",
    .example = "coffer kv metadata put -max-versions=5 -custom-metadata=owner=payments secret/app/database",
    .usage = " [options] <path>",
    .flags = PATCH_FLAGS + 1,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = put,
};

static const Command PATCH = {
    .name = "patch",
    .summary = "Change some of a secret's settings and labels",
    .example = "coffer kv metadata patch -remove-custom-metadata=owner secret/app/database",
    .usage = " [options] <path>",
    .flags = PATCH_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = patch,
};

static const Flag DELETE_FLAGS[] = {MOUNT_FLAG, {0}};

static const Command DELETE = {
    .name = "delete",
    .summary = "Remove a secret with all of its versions, for good",
    .example = "coffer kv metadata delete secret/app/database",
    .usage = " [options] <path>",
    .flags = DELETE_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = delete_all,
};

static const Command *const SUBCOMMANDS[] = {&DELETE, &GET, &PATCH, &PUT, NULL};

const Command KV_METADATA_COMMAND = {
    .name = "metadata",
    .summary = "Work with what is known about a secret",
    .subcommands = SUBCOMMANDS,
};
