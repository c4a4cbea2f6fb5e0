/* `coffer secrets list` and `coffer auth list` */
#include "cli/commands/mounts.h"
#include "cli/io/listing.h"
#include "cli/io/output.h"
#include "cli/io/table.h"
#include "cli/io/value_text.h"

/* The columns are `bao`'s, in its order. */
#define DETAILED_HEADINGS(own)                                                                                \
    "Path|Plugin|Accessor|Default TTL|Max TTL|" own "|Replication|Seal Wrap|External Entropy Access|Options|" \
    "Description|UUID|Version|Running Version|Running SHA256|Deprecation Status"

static Str describe_ttl(Arena *arena, const Json *mount, const Json *ttl)
{
    const Str type = json_get_str(mount, "type");
    if (str_is(type, "system") || str_is(type, "cubbyhole"))
        return STR_EMPTY;
    return json_as_int(ttl) == 0 ? STR("system") : format_value(arena, ttl);
}

static Str describe(Arena *arena, const JsonMember *entry, Str heading)
{
    static const struct {
        const char *heading;
        const char *member; /* of the mount, or of its config */
    } COLUMNS[] = {
        {"Type", "type"},
        {"Plugin", "type"},
        {"Accessor", "accessor"},
        {"Description", "description"},
        {"Default TTL", "default_lease_ttl"},
        {"Max TTL", "max_lease_ttl"},
        {"Force No Cache", "force_no_cache"},
        {"Token Type", "token_type"},
        {"Seal Wrap", "seal_wrap"},
        {"External Entropy Access", "external_entropy_access"},
        {"UUID", "uuid"},
        {"Version", "plugin_version"},
        {"Running Version", "running_plugin_version"},
        {"Running SHA256", "running_sha256"},
        {"Deprecation Status", "deprecation_status"},
    };
    const Json *mount = entry->value;
    if (str_is(heading, "Path"))
        return entry->key;
    if (str_is(heading, "Replication"))
        return json_get_bool(mount, "local") ? STR("local") : STR("replicated");
    if (str_is(heading, "Options"))
        return format_value(arena, json_copy_object(arena, json_get(mount, "options")));
    for (size_t i = 0; i < COUNT_OF(COLUMNS); i++) {
        const Json *own = json_get(mount, COLUMNS[i].member);
        const Json *value = own != NULL ? own : json_get(json_get(mount, "config"), COLUMNS[i].member);
        if (str_is(heading, COLUMNS[i].heading) && value != NULL)
            return str_ends(heading, STR("TTL")) ? describe_ttl(arena, mount, value) : format_value(arena, value);
    }
    return STR_EMPTY;
}

static RESULT list(Invocation *invocation, Str route, const char *brief, const char *detailed)
{
    Arena *arena = invocation->arena;
    const Json *mounts = NULL;
    GUARD(invocation_fetch(invocation, "GET", route, NULL, &mounts));
    mounts = sorted_by_key(arena, mounts);
    if (invocation->format == FORMAT_JSON) {
        Json *all = json_new_object(arena);
        JSON_EACH_MEMBER (entry, mounts)
            json_append(all, entry->key, output_completed(arena, "{\"deprecation_status\":\"\"}", entry->value));
        return output_object(invocation, all);
    }
    const StrList headings =
        strlist_split(arena, str_of(flags_is_on(invocation->flags, "detailed") ? detailed : brief), '|');
    Table table = table_with_headings(arena, headings);
    JSON_EACH_MEMBER (entry, mounts) {
        STRLIST_EACH (heading, headings)
            table_add(&table, describe(arena, entry, *heading));
    }
    table_print(&table);
    return OK;
}

static RESULT list_engines(Invocation *invocation)
{
    return list(invocation, STR("sys/mounts"), "Path|Type|Accessor|Description", DETAILED_HEADINGS("Force No Cache"));
}

static RESULT list_methods(Invocation *invocation)
{
    return list(invocation, STR("sys/auth"), "Path|Type|Accessor|Description|Version", DETAILED_HEADINGS("Token Type"));
}

static const Flag FLAGS[] = {DETAILED_FLAG, FORMAT_FLAG, {0}};

const Command SECRETS_LIST_COMMAND = {
    .name = "list",
    .summary = "List the secrets engines",
    .example = "coffer secrets list -detailed",
    .usage = " [options]",
    .flags = FLAGS,
    .call = list_engines,
};

const Command AUTH_LIST_COMMAND = {
    .name = "list",
    .summary = "List the login methods",
    .example = "coffer auth list",
    .usage = " [options]",
    .flags = FLAGS,
    .call = list_methods,
};
