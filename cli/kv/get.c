/* `coffer kv get`, `list` and `scan` */
#include "cli/io/listing.h"
#include "cli/io/output.h"
#include "cli/kv/kv.h"

static RESULT print_field(const Invocation *invocation, Str path, const Json *data)
{
    ENSURE(json_kind(data) == JSON_OBJECT, ERR_NOT_FOUND, "No data found at %.*s: that version is deleted",
           STR_ARG(path));
    const Json *value = json_get_key(data, invocation->field);
    return output_field(invocation, value == NULL && str_is(invocation->field, "data") ? data : value);
}

static RESULT get(Invocation *invocation)
{
    KvLocation location;
    GUARD(kv_locate(invocation, &location));
    const Str path = kv_route(invocation->arena, location, "data");
    const Json *reply = NULL;
    GUARD(invocation_read(invocation, path,
                          location.is_versioned ? flags_to_json(invocation->arena, invocation->flags) : NULL, &reply));
    const Json *whole = json_get(reply, "data");
    const Json *data = location.is_versioned ? json_get(whole, "data") : whole;
    if (json_kind(whole) != JSON_OBJECT) /* wrapped */
        return output_reply(invocation, reply);
    if (invocation->field.len > 0)
        return print_field(invocation, path, data);
    if (invocation->format == FORMAT_JSON)
        return output_reply(invocation, reply);

    if (location.is_versioned) {
        kv_print_path(invocation->arena, "Secret Path", path);
        kv_print_section(invocation, "Metadata", json_get(whole, "metadata"));
        print_out("\n");
    }
    if (json_kind(data) == JSON_OBJECT)
        kv_print_section(invocation, "Data", data);
    return OK;
}

static RESULT print_keys(Invocation *invocation, const char *kind)
{
    KvLocation location;
    GUARD(kv_locate(invocation, &location));
    return listing_print(invocation, kind, kv_route(invocation->arena, location, "metadata"));
}

static RESULT list(Invocation *invocation)
{
    return print_keys(invocation, "list");
}

static RESULT scan(Invocation *invocation)
{
    return print_keys(invocation, "scan");
}

static const Flag GET_FLAGS[] = {
    MOUNT_FLAG,
    {"version", "<number>", NULL, "The version to read. The default is the latest.", FLAG_NUMBER, "version"},
    FORMAT_FLAG,
    FIELD_FLAG,
    WRAP_FLAG,
    {0},
};

const Command KV_GET_COMMAND = {
    .name = "get",
    .summary = "Read a secret",
    .example = "coffer kv get -mount=secret app/database\n"
               "# One value, with its very bytes\n"
               "coffer kv get -field=password secret/app/database > password",
    .usage = " [options] <path>",
    .flags = GET_FLAGS,
    .min_arguments = 1,
    .max_arguments = 1,
    .call = get,
};

static const Flag LIST_FLAGS[] = {MOUNT_FLAG, FORMAT_FLAG, {0}};

const Command KV_LIST_COMMAND = {
    .name = "list",
    .summary = "List the secrets and folders in a folder",
    .example = "coffer kv list secret/app",
    .usage = " [options] [<path>]",
    .flags = LIST_FLAGS,
    .max_arguments = 1,
    .call = list,
};

const Command KV_SCAN_COMMAND = {
    .name = "scan",
    .summary = "List the secrets under a folder, at every depth",
    .example = "coffer kv scan -mount=secret",
    .usage = " [options] [<path>]",
    .flags = LIST_FLAGS,
    .max_arguments = 1,
    .call = scan,
};
