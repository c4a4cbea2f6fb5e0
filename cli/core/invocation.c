#include "cli/core/invocation.h"

const Flag FORMAT_FLAGS[] = {FORMAT_FLAG, {0}};
const Flag OUTPUT_FLAGS[] = {FORMAT_FLAG, FIELD_FLAG, {0}};

static RESULT read_format(Arena *arena, const Flags *flags, Format *out)
{
    const Str name = str_lower(arena, flags_get(flags, "format"));
    *out = str_is(name, "json") ? FORMAT_JSON : str_is(name, "raw") ? FORMAT_RAW : FORMAT_TABLE;
    if (name.len == 0)
        return OK;
    const char *choices = flags_find(flags->table, STR("-format"))->placeholder;
    ENSURE(strlist_has(strlist_split(arena, str_of(choices), '|'), name), ERR_INVALID,
           "Invalid output format: %.*s. -format and BAO_FORMAT take %s", STR_ARG(name), choices);
    return OK;
}

Result invocation_open(Arena *arena, const Flags *flags, Invocation *out)
{
    *out =
        (Invocation){.arena = arena, .flags = flags, .arguments = flags->arguments, .field = flags_get(flags, "field")};
    out->held_warnings = ARENA_NEW(arena, StrList);
    ENSURE_ALLOCATED(out->held_warnings);
    GUARD(read_format(arena, flags, &out->format));
    return client_new(arena, flags, &out->client);
}

void invocation_close(const Invocation *invocation)
{
    client_show_warnings(*invocation->held_warnings);
}

Str invocation_argument(const Invocation *invocation, size_t index)
{
    return index < invocation->arguments.count ? invocation->arguments.items[index] : STR_EMPTY;
}

Str invocation_path(const Invocation *invocation, size_t index)
{
    return str_trim_byte(str_trim(invocation_argument(invocation, index)), '/');
}

Str invocation_route(const Invocation *invocation, const char *prefix)
{
    return str_concat(invocation->arena, str_of(prefix), invocation_path(invocation, 0));
}

static ClientCall wrapped_call(const Invocation *invocation, const char *method, Str path, const Json *data)
{
    return (ClientCall){method, path, data, flags_get(invocation->flags, "wrap-ttl")};
}

static RESULT send_call(Invocation *invocation, const ClientCall *call, HttpReply *out)
{
    invocation->has_called = true;
    return client_send(invocation->client, invocation->arena, call, out);
}

static void take_warnings(const Invocation *invocation, const Json *reply)
{
    const StrList warnings = json_get_strings(invocation->arena, reply, "warnings");
    if (invocation->format == FORMAT_JSON)
        strlist_add_all(invocation->arena, invocation->held_warnings, warnings);
    else
        client_show_warnings(warnings);
}

static RESULT parse(const Invocation *invocation, HttpReply http, const Json **reply)
{
    Arena *arena = invocation->arena;
    GUARD(client_parse(arena, http, reply));
    if (*reply == NULL || json_get(*reply, "request_id") != NULL || json_get(*reply, "data") != NULL) {
        take_warnings(invocation, *reply);
        return OK;
    }
    Json *envelope = json_new_object(arena);
    json_set(envelope, "data", *reply);
    *reply = envelope;
    return arena_check(arena);
}

static RESULT complete(Invocation *invocation, ClientCall call, const Json **reply)
{
    HttpReply http;
    GUARD(send_call(invocation, &call, &http));
    GUARD(client_check(invocation->client, invocation->arena, &call, http));
    const Json *unwanted = NULL;
    return parse(invocation, http, reply != NULL ? reply : &unwanted);
}

Result invocation_call(Invocation *invocation, const char *method, Str path, const Json *data, const Json **reply)
{
    return complete(invocation, wrapped_call(invocation, method, path, data), reply);
}

Result invocation_fetch(Invocation *invocation, const char *method, Str path, const Json *data, const Json **out)
{
    GUARD(complete(invocation, (ClientCall){method, path, data}, out));
    *out = json_get(*out, "data");
    return OK;
}

static RESULT get(Invocation *invocation, Str path, const Json *query, HttpReply *out)
{
    const ClientCall call = wrapped_call(invocation, "GET", path, query);
    GUARD(send_call(invocation, &call, out));
    const Json *body = NULL;
    if (out->status != 404 || failed(client_parse(invocation->arena, *out, &body)))
        return client_check(invocation->client, invocation->arena, &call, *out);
    if (json_count(json_get(body, "data")) > 0)
        return OK;
    ENSURE(json_count(json_get(body, "errors")) + json_count(json_get(body, "warnings")) > 0, ERR_NOT_FOUND,
           "No value found at %.*s", STR_ARG(path));
    return error_context(client_check(invocation->client, invocation->arena, &call, *out), "No value found at %.*s",
                         STR_ARG(path));
}

Result invocation_read(Invocation *invocation, Str path, const Json *query, const Json **reply)
{
    HttpReply http;
    GUARD(get(invocation, path, query, &http));
    ENSURE(!failed(parse(invocation, http, reply)), ERR_INVALID,
           "%s\n\n\"coffer read -format=raw\" prints it as it is.", error_message());
    ENSURE(*reply != NULL, ERR_NOT_FOUND, "No value found at %.*s", STR_ARG(path));
    return OK;
}

Result invocation_read_raw(Invocation *invocation, Str path, const Json *query, Str *out)
{
    HttpReply http;
    GUARD(get(invocation, path, query, &http));
    *out = http.body;
    return OK;
}
