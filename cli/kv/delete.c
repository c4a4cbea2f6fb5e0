/* `coffer kv delete`, `undelete` and `destroy` */
#include "cli/io/output.h"
#include "cli/kv/kv.h"

static RESULT read_versions(const Invocation *invocation, const Json **body)
{
    Arena *arena = invocation->arena;
    const StrList names =
        strlist_split(arena, strlist_join(arena, flags_all(invocation->flags, "versions"), STR(",")), ',');
    ENSURE(names.count > 0, ERR_INVALID, "-versions must name at least one version");
    Json *numbers = json_new_array(arena);
    STRLIST_EACH (name, names) {
        int64_t number = 0;
        ENSURE(str_to_int(*name, &number), ERR_INVALID, "-versions must be numbers, such as 2,3");
        json_push(numbers, json_new_int(arena, number));
    }
    Json *object = json_new_object(arena);
    json_set(object, "versions", numbers);
    *body = object;
    return OK;
}

static RESULT delete_versions(Invocation *invocation)
{
    const Json *body = NULL;
    const Json *reply = NULL;
    KvLocation location;
    GUARD(read_versions(invocation, &body));
    GUARD(kv_locate_versioned(invocation, EXIT_FAILURE, &location));
    GUARD(invocation_call(invocation, "PUT", kv_route(invocation->arena, location, "delete"), body, &reply));
    return output_change(invocation, reply, OUTPUT_DELETED, kv_route(invocation->arena, location, "data"));
}

static RESULT delete_secret(Invocation *invocation)
{
    if (flags_has(invocation->flags, "versions"))
        return delete_versions(invocation);
    KvLocation location;
    GUARD(kv_locate(invocation, &location));
    return output_delete(invocation, kv_route(invocation->arena, location, "data"), NULL);
}

static RESULT mark_versions(Invocation *invocation, const char *area)
{
    const Json *body = NULL;
    KvLocation location;
    GUARD(read_versions(invocation, &body));
    GUARD(kv_locate_versioned(invocation, EXIT_FAILURE, &location));
    return output_write(invocation, "PUT", kv_route(invocation->arena, location, area), body);
}

static RESULT undelete(Invocation *invocation)
{
    return mark_versions(invocation, "undelete");
}

static RESULT destroy(Invocation *invocation)
{
    return mark_versions(invocation, "destroy");
}

static const Flag FLAGS[] = {
    MOUNT_FLAG,  {"versions", "<numbers>", NULL, "Versions, with commas between them.", FLAG_LIST},
    FORMAT_FLAG, FIELD_FLAG,
    {0},
};

const Command KV_DELETE_COMMAND = {
    .name = "delete",
    .summary = "Delete a secret's latest version, or those named",
    .details = "\"kv undelete\" brings a version back. In a mount without versions, the secret is gone for good.",
    .example = "coffer kv delete secret/app/database",
    .usage = " [options] <path>",
    .flags = FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = delete_secret,
};

const Command KV_UNDELETE_COMMAND = {
    .name = "undelete",
    .summary = "Bring deleted versions of a secret back",
    .example = "coffer kv undelete -versions=3 secret/app/database",
    .usage = " -versions=<numbers> [options] <path>",
    .flags = FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = undelete,
};

const Command KV_DESTROY_COMMAND = {
    .name = "destroy",
    .summary = "Remove versions of a secret for good",
    .example = "coffer kv destroy -versions=1,2 secret/app/database",
    .usage = " -versions=<numbers> [options] <path>",
    .flags = FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = destroy,
};
