#include "cli/io/listing.h"

#include "cli/io/output.h"
#include "cli/io/table.h"

static StrList columns_of(Arena *arena, const Json *details)
{
    StrList columns = {0};
    JSON_EACH_MEMBER (entry, details) {
        JSON_EACH_MEMBER (member, entry->value) {
            if (!strlist_has(columns, member->key))
                strlist_add(arena, &columns, member->key);
        }
    }
    strlist_sort(&columns);
    return columns;
}

/* Servers give the details in the order of the keys, which spares a search for each. */
static const Json *details_of(const Json *details, size_t index, Str key)
{
    const JsonMember *members = json_members(details);
    const bool is_in_place = members != NULL && index < json_count(details) && str_eq(members[index].key, key);
    return is_in_place ? members[index].value : json_get_key(details, key);
}

static void print_table(Arena *arena, StrList keys, const Json *details)
{
    const StrList columns = columns_of(arena, details);
    StrList headings = {0};
    strlist_add(arena, &headings, STR("Keys"));
    strlist_add_all(arena, &headings, columns);
    Table table = table_with_headings(arena, headings);
    strlist_sort(&keys);
    for (size_t i = 0; i < keys.count; i++) {
        const Json *entry = details_of(details, i, keys.items[i]);
        table_add(&table, keys.items[i]);
        STRLIST_EACH (column, columns) {
            const Json *value = json_get_key(entry, *column);
            table_add_json(&table, value != NULL ? value : json_new_str(arena, STR_EMPTY));
        }
    }
    table_print(&table);
}

Result listing_print(Invocation *invocation, const char *kind, Str path)
{
    Json *query = flags_to_json(invocation->arena, invocation->flags);
    json_set_bool(query, kind, true);
    const Json *reply = NULL;
    const Result read = invocation_read(invocation, path, query, &reply);
    if (read.kind == ERR_NOT_FOUND && invocation->format == FORMAT_JSON) {
        print_out("{}\n");
        return command_exit_with(EXIT_REMOTE_FAILURE, OK);
    }
    GUARD(read);

    const bool is_detailed = flags_is_on(invocation->flags, "detailed");
    const Json *data = json_get(reply, "data");
    if (json_get(data, "keys") == NULL || (is_detailed && invocation->format == FORMAT_JSON))
        return output_reply(invocation, reply);
    if (invocation->format == FORMAT_JSON)
        output_json(invocation, json_get(data, "keys"));
    else
        print_table(invocation->arena, json_get_strings(invocation->arena, data, "keys"),
                    is_detailed ? json_get(data, "key_info") : NULL);
    return OK;
}
