#include "cli/io/output.h"

#include "cli/io/table.h"
#include "cli/io/value_text.h"

/* Scripts find the members in `bao`'s JSON whether or not the server sent them. */
#define REPLY_SHAPE \
    "{\"request_id\":\"\",\"lease_id\":\"\",\"lease_duration\":0,\"renewable\":false,\"data\":null,\"warnings\":null}"
#define AUTH_SHAPE                                                                                                   \
    "{\"client_token\":\"\",\"accessor\":\"\",\"policies\":null,\"token_policies\":null,\"identity_policies\":null," \
    "\"metadata\":null,\"orphan\":false,\"entity_id\":\"\",\"lease_duration\":0,\"renewable\":false,"                \
    "\"mfa_requirement\":null}"
#define WRAP_SHAPE                                                                                                    \
    "{\"token\":\"\",\"accessor\":\"\",\"ttl\":0,\"creation_time\":\"\",\"creation_path\":\"\",\"wrapped_accessor\":" \
    "\"\"}"

static bool is_present(const Json *value)
{
    return json_kind(value) != JSON_NULL;
}

bool output_is_table(const Invocation *invocation)
{
    return invocation->format == FORMAT_TABLE && invocation->field.len == 0;
}

/* JSON */

Json *output_shaped(Arena *arena, const char *shape, const Json *object)
{
    const Json *defaults = NULL;
    if (failed(json_parse(arena, str_of(shape), NULL, &defaults)))
        return NULL; /* the arena has failed */
    Json *shaped = json_new_object(arena);
    JSON_EACH_MEMBER (member, defaults) {
        const Json *value = json_get_key(object, member->key);
        json_append(shaped, member->key, is_present(value) ? value : member->value);
    }
    return shaped;
}

Json *output_completed(Arena *arena, const char *shape, const Json *object)
{
    Json *completed = output_shaped(arena, shape, object);
    JSON_EACH_MEMBER (member, object)
        json_set_key(completed, member->key, member->value);
    return completed;
}

void output_json(const Invocation *invocation, const Json *value)
{
    print_out("%s\n", format_json(invocation->arena, value).ptr);
}

static const Json *shape_reply(Arena *arena, const Json *reply)
{
    Json *shaped = output_shaped(arena, REPLY_SHAPE, reply);
    if (is_present(json_get(reply, "auth")))
        json_set(shaped, "auth", output_shaped(arena, AUTH_SHAPE, json_get(reply, "auth")));
    if (is_present(json_get(reply, "wrap_info")))
        json_set(shaped, "wrap_info", output_shaped(arena, WRAP_SHAPE, json_get(reply, "wrap_info")));
    return shaped;
}

/* Fields */

static const Json *find_field(const Json *reply, Str name)
{
    static const struct {
        const char *field;
        const char *section; /* NULL for the reply itself */
        const char *member;
    } FIELDS[] = {
        {"token", "auth", "client_token"},
        {"token_accessor", "auth", "accessor"},
        {"token_duration", "auth", "lease_duration"},
        {"token_renewable", "auth", "renewable"},
        {"token_policies", "auth", "token_policies"},
        {"identity_policies", "auth", "identity_policies"},
        {"policies", "auth", "policies"},
        {"wrapping_token", "wrap_info", "token"},
        {"wrapping_accessor", "wrap_info", "accessor"},
        {"wrapping_token_ttl", "wrap_info", "ttl"},
        {"wrapping_token_creation_time", "wrap_info", "creation_time"},
        {"wrapping_token_creation_path", "wrap_info", "creation_path"},
        {"wrapped_accessor", "wrap_info", "wrapped_accessor"},
        {"data", NULL, "data"},
        {"lease_id", NULL, "lease_id"},
        {"lease_duration", NULL, "lease_duration"},
        {"refresh_interval", NULL, "lease_duration"},
        {"renewable", NULL, "renewable"},
        {"request_id", NULL, "request_id"},
        {"warnings", NULL, "warnings"},
    };
    const Json *value = json_get_key(json_get(reply, "data"), name);
    for (size_t i = 0; i < COUNT_OF(FIELDS) && value == NULL; i++) {
        if (str_is(name, FIELDS[i].field))
            value = json_get(FIELDS[i].section != NULL ? json_get(reply, FIELDS[i].section) : reply, FIELDS[i].member);
    }
    return value;
}

Result output_field(const Invocation *invocation, const Json *value)
{
    if (!is_present(value))
        return command_exit_with(
            EXIT_FAILURE, FAIL(ERR_NOT_FOUND, "Field \"%.*s\" not present in secret", STR_ARG(invocation->field)));
    Arena *arena = invocation->arena;
    print_exact(arena, invocation->format == FORMAT_JSON ? format_json(arena, value) : format_value(arena, value));
    return OK;
}

/* Tables */

static bool names_duration(Str key)
{
    const Str last_word = str_from(key, str_find_last_byte(key, '_') + 1);
    return str_is(last_word, "ttl") || str_is(last_word, "period") || str_is(last_word, "duration") ||
           str_is(key, "lease_max") || str_is(key, "ttl_max");
}

static void add_members(Table *table, const char *prefix, const Json *object)
{
    Arena *arena = table->arena;
    const Json *sorted = sorted_by_key(arena, object);
    JSON_EACH_MEMBER (member, sorted) {
        table_add(table, str_concat(arena, str_of(prefix), member->key));
        table_add(table, names_duration(member->key) ? format_seconds(arena, member->value)
                                                     : format_value(arena, member->value));
    }
}

static void add_lease(Table *table, const Json *reply)
{
    const Str duration = format_seconds(table->arena, json_get(reply, "lease_duration"));
    if (json_get_int(reply, "lease_duration") <= 0)
        return;
    if (json_get_str(reply, "lease_id").len == 0) {
        table_add_row(table, "refresh_interval", duration);
        return;
    }
    table_add_row(table, "lease_id", json_get_str(reply, "lease_id"));
    table_add_row(table, "lease_duration", duration);
    table_add_json_row(table, "lease_renewable", json_get(reply, "renewable"));
}

static void add_policies(Table *table, const Json *auth, const char *key)
{
    Buf list = buf_new(table->arena);
    JSON_EACH_ITEM (name, json_get(auth, key)) {
        buf_add(&list, list.len > 0 ? STR(" ") : STR_EMPTY);
        json_write(&list, name);
    }
    table_add_row(table, key, str_format(table->arena, "[%.*s]", STR_ARG(buf_str(&list))));
}

static void add_auth(Table *table, const Json *auth)
{
    const Json *duration = json_get(auth, "lease_duration");
    table_add_row(table, "token", json_get_str(auth, "client_token"));
    table_add_row(table, "token_accessor", json_get_str(auth, "accessor"));
    table_add_row(table, "token_duration",
                  json_as_int(duration) > 0 ? format_seconds(table->arena, duration) : STR("∞"));
    table_add_json_row(table, "token_renewable", json_new_bool(json_get_bool(auth, "renewable")));
    add_policies(table, auth, "token_policies");
    add_policies(table, auth, "identity_policies");
    add_policies(table, auth, "policies");
    add_members(table, "token_meta_", json_get(auth, "metadata"));
}

static void add_wrapping(Table *table, const Json *wrapping)
{
    table_add_row(table, "wrapping_token:", json_get_str(wrapping, "token"));
    table_add_row(table, "wrapping_accessor:", json_get_str(wrapping, "accessor"));
    table_add_row(table, "wrapping_token_ttl:", format_seconds(table->arena, json_get(wrapping, "ttl")));
    table_add_row(table, "wrapping_token_creation_time:", json_get_str(wrapping, "creation_time"));
    table_add_row(table, "wrapping_token_creation_path:", json_get_str(wrapping, "creation_path"));
    if (json_get_str(wrapping, "wrapped_accessor").len > 0)
        table_add_row(table, "wrapped_accessor:", json_get_str(wrapping, "wrapped_accessor"));
}

static bool has_rows(const Json *reply)
{
    return json_count(json_get(reply, "data")) > 0 || is_present(json_get(reply, "auth")) ||
           is_present(json_get(reply, "wrap_info"));
}

static void print_reply(Arena *arena, const Json *reply)
{
    Table table = table_new(arena, "Key|Value");
    add_lease(&table, reply);
    if (is_present(json_get(reply, "auth")))
        add_auth(&table, json_get(reply, "auth"));
    if (is_present(json_get(reply, "wrap_info")))
        add_wrapping(&table, json_get(reply, "wrap_info"));
    add_members(&table, "", json_get(reply, "data"));
    table_print(&table);
}

void output_pairs(const Invocation *invocation, const Json *object)
{
    Table table = table_new(invocation->arena, "Key|Value");
    add_members(&table, "", object);
    table_print(&table);
}

void output_shares(const char *label, const Json *shares)
{
    for (size_t i = 0; i < json_count(shares); i++)
        print_out("%s %zu: %.*s\n%s", label, i + 1, STR_ARG(json_as_str(json_at(shares, i))),
                  i + 1 == json_count(shares) ? "\n" : "");
}

/* Whole results */

Result output_object(const Invocation *invocation, const Json *object)
{
    if (invocation->field.len > 0)
        return output_field(invocation, json_get_key(object, invocation->field));
    if (invocation->format == FORMAT_JSON)
        output_json(invocation, object);
    else
        output_pairs(invocation, object);
    return OK;
}

Result output_reply(const Invocation *invocation, const Json *reply)
{
    if (invocation->field.len > 0)
        return output_field(invocation, find_field(reply, invocation->field));
    if (invocation->format == FORMAT_JSON) {
        output_json(invocation, shape_reply(invocation->arena, reply));
        JSON_EACH_ITEM (warning, json_get(reply, "warnings"))
            strlist_remove(invocation->held_warnings, json_as_str(warning));
        return OK;
    }
    if (has_rows(reply))
        print_reply(invocation->arena, reply);
    return OK;
}

Result output_change(const Invocation *invocation, const Json *reply, const char *done, Str path)
{
    if (reply != NULL)
        GUARD(output_reply(invocation, reply));
    if (invocation->format == FORMAT_TABLE && !has_rows(reply))
        print_out("Success! %s: %.*s\n", done, STR_ARG(path));
    return OK;
}

Result output_write(Invocation *invocation, const char *method, Str path, const Json *data)
{
    const Json *reply = NULL;
    GUARD(invocation_call(invocation, method, path, data, &reply));
    return output_change(invocation, reply, "Data written to", path);
}

Result output_delete(Invocation *invocation, Str path, const Json *query)
{
    const Json *reply = NULL;
    GUARD(invocation_call(invocation, "DELETE", path, query, &reply));
    return output_change(invocation, reply, OUTPUT_DELETED, path);
}
