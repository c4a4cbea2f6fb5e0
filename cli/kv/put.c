/* `coffer kv put`, `patch` and `rollback` */
#include "cli/io/input.h"
#include "cli/io/output.h"
#include "cli/kv/kv.h"

#define NO_CHECK (-1)

static RESULT send_version(Invocation *invocation, const char *method, Str path, const Json *data, int64_t cas,
                           const Json **reply)
{
    Json *body = json_new_object(invocation->arena);
    json_set(body, "data", data);
    Json *options = json_set_object(body, "options");
    if (cas > NO_CHECK)
        json_set_int(options, "cas", cas);
    return invocation_call(invocation, method, path, body, reply);
}

static RESULT print_version(const Invocation *invocation, Str path, const Json *reply)
{
    if (!output_is_table(invocation))
        return output_reply(invocation, reply);
    kv_print_path(invocation->arena, "Secret Path", path);
    kv_print_section(invocation, "Metadata", json_get(reply, "data"));
    return OK;
}

static RESULT put(Invocation *invocation)
{
    Json *data = NULL;
    KvLocation location;
    GUARD(input_data(invocation, 1, &data));
    GUARD(kv_locate(invocation, &location));
    const Str path = kv_route(invocation->arena, location, "data");
    const int64_t cas = flags_number(invocation->flags, "cas", NO_CHECK);
    if (!location.is_versioned)
        return cas > NO_CHECK ? kv_has_no_versions(location) : output_write(invocation, "PUT", path, data);
    const Json *reply = NULL;
    GUARD(send_version(invocation, "PUT", path, data, cas, &reply));
    return print_version(invocation, path, reply);
}

typedef struct {
    int64_t number;
    const Json *data; /* NULL if it is deleted */
} Version;

/* 0 means the latest. */
static RESULT read_version(Invocation *invocation, Str path, int64_t number, Version *out)
{
    Json *query = json_new_object(invocation->arena);
    if (number > 0)
        json_set_int(query, "version", number);
    const Json *reply = NULL;
    GUARD(invocation_read(invocation, path, query, &reply));
    const Json *whole = json_get(reply, "data");
    out->number = json_get_int(json_get(whole, "metadata"), "version");
    out->data = json_kind(json_get(whole, "data")) == JSON_OBJECT ? json_get(whole, "data") : NULL;
    return OK;
}

static RESULT read_and_write(Invocation *invocation, Str path, const Json *changes, const Json **reply)
{
    Version latest;
    GUARD(read_version(invocation, path, 0, &latest));
    ENSURE(latest.data != NULL, ERR_NOT_FOUND, "No data found at %.*s: its latest version is deleted", STR_ARG(path));
    const int64_t cas = flags_number(invocation->flags, "cas", NO_CHECK);
    ENSURE(cas <= NO_CHECK || cas == latest.number, ERR_INVALID, "-cas is not the latest version, which is %lld",
           (long long)latest.number);
    return send_version(invocation, "PUT", path, json_merge_patch(invocation->arena, latest.data, changes),
                        latest.number, reply);
}

static RESULT apply_changes(Invocation *invocation, Str path, const Json *changes, const Json **reply)
{
    const Str method = flags_get(invocation->flags, "method");
    if (str_is(method, "rw"))
        return read_and_write(invocation, path, changes, reply);
    const Result patched =
        send_version(invocation, "PATCH", path, changes, flags_number(invocation->flags, "cas", NO_CHECK), reply);
    ENSURE(patched.kind != ERR_NOT_FOUND, ERR_NOT_FOUND, "No value found at %.*s. \"coffer kv put\" creates a secret.",
           STR_ARG(path));
    return patched.kind == ERR_DENIED && method.len == 0 ? read_and_write(invocation, path, changes, reply) : patched;
}

static RESULT patch(Invocation *invocation)
{
    const Str method = flags_get(invocation->flags, "method");
    ENSURE(method.len == 0 || str_is(method, "patch") || str_is(method, "rw"), ERR_INVALID,
           "-method must be patch or rw");
    Json *changes = NULL;
    GUARD(input_data(invocation, 1, &changes));
    const StrList removals = flags_all(invocation->flags, "remove-data");
    STRLIST_EACH (key, removals)
        json_set_key(changes, *key, NULL);
    ENSURE(json_count(changes) > 0, ERR_INVALID, "Must supply data or -remove-data");
    KvLocation location;
    GUARD(kv_locate_versioned(invocation, EXIT_REMOTE_FAILURE, &location));
    const Str path = kv_route(invocation->arena, location, "data");
    const Json *reply = NULL;
    GUARD(apply_changes(invocation, path, changes, &reply));
    return print_version(invocation, path, reply);
}

static RESULT roll_back(Invocation *invocation)
{
    const int64_t number = flags_number(invocation->flags, "version", 0);
    ENSURE(number > 0, ERR_INVALID, "-version must say which version to go back to");
    KvLocation location;
    GUARD(kv_locate_versioned(invocation, EXIT_REMOTE_FAILURE, &location));
    const Str path = kv_route(invocation->arena, location, "data");
    Version latest;
    Version wanted = {0};
    GUARD(read_version(invocation, path, 0, &latest));
    GUARD(error_context(read_version(invocation, path, number, &wanted), "version %lld", (long long)number));
    ENSURE(wanted.data != NULL, ERR_INVALID, "Cannot roll back to a version that has been deleted");
    const Json *reply = NULL;
    GUARD(send_version(invocation, "PUT", path, wanted.data, latest.number, &reply));
    return output_reply(invocation, reply);
}

/* clang-format off */
#define CAS_FLAG \
    {"cas", "<number>", NULL, "Write only if this is the latest version; 0 means that there is none.", FLAG_NUMBER}
/* clang-format on */

static const Flag PUT_FLAGS[] = {MOUNT_FLAG, CAS_FLAG, FORMAT_FLAG, FIELD_FLAG, {0}};

const Command KV_PUT_COMMAND = {
    .name = "put",
    .summary = "Write a secret, in place of all that it held",
    .details = INPUT_DATA_HELP,
    .example = "coffer kv put secret/app/database user=app password=@password\n"
               "coffer kv put -mount=secret -cas=0 app/settings @settings.json",
    .usage = " [options] <path> (<key>=<value> | @<file> | -)...",
    .flags = PUT_FLAGS,
    .min_arguments = 2,
    .max_arguments = SIZE_MAX,
    .call = put,
};

static const Flag PATCH_FLAGS[] = {
    MOUNT_FLAG,
    CAS_FLAG,
    {"remove-data", "<key>", NULL, "A key to remove.", FLAG_LIST},
    {"method", "patch|rw", NULL,
     "Send a patch, or read and then write. By default, the second if the first is denied."},
    FORMAT_FLAG,
    FIELD_FLAG,
    {0},
};

const Command KV_PATCH_COMMAND = {
    .name = "patch",
    .summary = "Change some keys of a secret, and keep the others",
    .details = INPUT_DATA_HELP,
    .example = "coffer kv patch -remove-data=port secret/app/database host=db.internal",
    .usage = " [options] <path> [<key>=<value> | @<file> | -]...",
    .flags = PATCH_FLAGS,
    .min_arguments = 1,
    .max_arguments = SIZE_MAX,
    .call = patch,
};

static const Flag ROLLBACK_FLAGS[] = {
    MOUNT_FLAG,
    {"version", "<number>", NULL, "The version to go back to.", FLAG_NUMBER},
    FORMAT_FLAG,
    {0},
};

const Command KV_ROLLBACK_COMMAND = {
    .name = "rollback",
    .summary = "Write an earlier version of a secret again, as its latest",
    .example = "coffer kv rollback -version=1 secret/app/database",
    .usage = " -version=<number> [options] <path>",
    .flags = ROLLBACK_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = roll_back,
};
