#include "server/audit/entry.h"

#include "api/version.h"
#include "auth/token/issue.h"
#include "base/encoding.h"
#include "server/audit/entry_truncation.h"
#include "server/audit/entry_writer.h"
#include "server/tenancy/mount_changes.h"

#define MOUNT_VERSION STR("v" OPENBAO_VERSION "+builtin.bao")
#define USUAL_SECTION_SIZE 800

/* The headers that carry credentials. Whatever is configured, the first are hashed and the last left out. */
static const char *const TOKEN_HEADERS[] = {"x-vault-token", "authorization"};
#define INLINE_PARAMETER_PREFIX STR("x-vault-inline-auth-parameter-")

static void write_policies(EntryWriter *writer, const Caller *caller)
{
    Arena *arena = writer->out->arena;
    const StrList own = token_identity_policies(arena, &caller->identity);
    StrList all = caller->policies;
    if (own.count > 0) {
        all = strlist_copy(arena, all);
        strlist_add_all(arena, &all, own);
        strlist_sort_unique(&all);
    }
    entry_writer_strings(writer, STR("policies"), all);
    entry_writer_strings(writer, STR("token_policies"), caller->policies);
    entry_writer_strings(writer, STR("identity_policies"), own);
}

static void write_caller(EntryWriter *writer, const Caller *caller)
{
    entry_writer_secret(writer, STR("client_token"), caller->client_token);
    entry_writer_accessor(writer, STR("accessor"), caller->accessor);
    entry_writer_text(writer, STR("display_name"), caller->display_name);
    write_policies(writer, caller);
    entry_writer_json(writer, STR("metadata"), caller->metadata);
    entry_writer_text(writer, STR("entity_id"), caller->identity.entity_id);
    entry_writer_text(writer, STR("token_type"),
                      caller->token_type == TOKEN_TYPE_BATCH ? STR("batch") : STR("service"));
    entry_writer_int(writer, STR("token_ttl"), caller->ttl / SECOND);
}

static void write_policy_results(EntryWriter *writer, const AuditEvent *event)
{
    const AclDecision *decision = event->decision;
    if (decision == NULL && !event->is_authorised)
        return;
    entry_writer_open(writer, STR("policy_results"));
    entry_writer_json(writer, STR("allowed"), json_new_bool(decision == NULL || decision->allowed));
    if (decision != NULL && decision->allowed && decision->granting_count > 0) {
        Arena *arena = writer->out->arena;
        Json *granting = json_new_array(arena);
        for (size_t i = 0; i < decision->granting_count; i++) {
            Json *policy = json_new_object(arena);
            json_set_str(policy, "name", decision->granting[i].name);
            json_set_str(policy, "namespace_id", namespace_id_format(arena, decision->granting[i].ns->id));
            if (decision->granting[i].ns->parent != NULL)
                json_set_str(policy, "namespace_path", decision->granting[i].ns->path);
            json_set_str(policy, "type", STR("acl"));
            json_push(granting, policy);
        }
        entry_writer_json(writer, STR("granting_policies"), granting);
    }
    entry_writer_close(writer);
}

/* Who asked. */
static void write_auth(EntryWriter *writer, const AuditEvent *event)
{
    const Caller *caller = event->request->caller;
    entry_writer_open(writer, STR("auth"));
    if (caller != NULL) {
        write_caller(writer, caller);
        entry_writer_int(writer, STR("remaining_uses"), caller->remaining_uses);
        entry_writer_text(writer, STR("token_issue_time"),
                          time_format(writer->out->arena, caller->issued_at - caller->issued_at % SECOND));
    } else {
        entry_writer_text(writer, STR("token_type"), STR("default"));
    }
    write_policy_results(writer, event);
    entry_writer_close(writer);
}

/* The credential that a login or the token store hands out. */
static void write_granted_auth(EntryWriter *writer, const AuditEvent *event)
{
    const Json *auth = event->response->auth;
    entry_writer_open(writer, STR("auth"));
    if (event->inline_caller != NULL) {
        write_caller(writer, event->inline_caller);
    } else {
        entry_writer_secret(writer, STR("client_token"), json_get_str(auth, "client_token"));
        entry_writer_accessor(writer, STR("accessor"), json_get_str(auth, "accessor"));
        entry_writer_text(writer, STR("display_name"), event->response->auth_display_name);
        entry_writer_json(writer, STR("policies"), json_get(auth, "policies"));
        entry_writer_json(writer, STR("token_policies"), json_get(auth, "token_policies"));
        entry_writer_json(writer, STR("identity_policies"), json_get(auth, "identity_policies"));
        entry_writer_json(writer, STR("metadata"), json_get(auth, "metadata"));
        entry_writer_int(writer, STR("num_uses"), json_get_int(auth, "num_uses"));
        entry_writer_text(writer, STR("entity_id"), json_get_str(auth, "entity_id"));
        entry_writer_text(writer, STR("token_type"), json_get_str(auth, "token_type"));
        entry_writer_int(writer, STR("token_ttl"), json_get_int(auth, "lease_duration"));
    }
    entry_writer_close(writer);
}

static void write_mount(EntryWriter *writer, const Request *request, Str version_key)
{
    const Mount *mount = request->mount;
    if (mount == NULL)
        return;
    entry_writer_text(writer, STR("mount_point"), str_concat(writer->out->arena, request->ns->path, mount->path));
    entry_writer_text(writer, STR("mount_type"), mount->type);
    entry_writer_text(writer, STR("mount_accessor"), mount->accessor);
    entry_writer_text(writer, version_key, MOUNT_VERSION);
    entry_writer_text(writer, STR("mount_class"), mount_is_login(mount) ? STR("auth") : STR("secret"));
}

static const Json *tuned(const Request *request, const char *setting)
{
    return request->mount != NULL ? json_get(request->mount->config, setting) : NULL;
}

static void write_headers(EntryWriter *writer, const AuditEvent *event)
{
    if (json_count(writer->style->audited_headers) == 0)
        return;
    Arena *arena = writer->out->arena;
    Json *found = json_new_object(arena);
    Json *plain = json_new_array(arena);
    JSON_EACH_MEMBER (audited, writer->style->audited_headers) {
        Json *values = json_new_array(arena);
        for (size_t i = 0; i < event->headers.count; i++) {
            if (str_eq(event->headers.items[i].name, audited->key))
                json_push(values, json_new_str(arena, event->headers.items[i].value));
        }
        if (json_count(values) > 0 && !str_starts(audited->key, INLINE_PARAMETER_PREFIX))
            json_append(found, audited->key, values);
        bool is_hashed = json_get_bool(audited->value, "hmac");
        for (size_t i = 0; i < COUNT_OF(TOKEN_HEADERS); i++)
            is_hashed |= str_is(audited->key, TOKEN_HEADERS[i]);
        if (!is_hashed)
            json_push(plain, json_new_str(arena, audited->key));
    }
    entry_writer_data(writer, STR("headers"), found, plain);
}

/* Tokens without an entity count as one client if they have the same policies in the same namespace. */
static Str client_id(EntryWriter *writer, Arena *arena, const Caller *caller)
{
    if (caller->identity.entity_id.len > 0)
        return caller->identity.entity_id;
    const Str policies = strlist_join(arena, caller->policies, STR("\n"));
    uint8_t hash[SHA256_SIZE];
    if (!failed(writer->result))
        writer->result = sha256(str_concat(arena, str_bytes(caller->ns->id.bytes, NAMESPACE_ID_SIZE), policies), hash);
    return failed(writer->result) ? STR_EMPTY : base64_encode(arena, str_bytes(hash, sizeof hash), BASE64_STANDARD);
}

static void write_request(EntryWriter *writer, const AuditEvent *event)
{
    const Request *request = event->request;
    const Caller *caller = request->caller;
    entry_writer_open(writer, STR("request"));
    entry_writer_text(writer, STR("id"), request->id);
    entry_writer_text(writer, STR("parent_id"), event->parent_id);
    entry_writer_text(writer, STR("client_id"),
                      caller != NULL ? client_id(writer, writer->out->arena, caller) : STR_EMPTY);
    entry_writer_text(writer, STR("operation"), str_of(operation_name(request->operation)));
    write_mount(writer, request, STR("mount_running_version"));
    entry_writer_secret(writer, STR("client_token"), event->token);
    entry_writer_accessor(writer, STR("client_token_accessor"), caller != NULL ? caller->accessor : STR_EMPTY);
    entry_writer_open(writer, STR("namespace"));
    entry_writer_text(writer, STR("id"),
                      request->ns != NULL ? namespace_id_format(writer->out->arena, request->ns->id) : STR("root"));
    entry_writer_text(writer, STR("path"), request->ns != NULL ? request->ns->path : STR_EMPTY);
    entry_writer_close(writer);
    entry_writer_text(writer, STR("path"), event->path);
    entry_writer_data(writer, STR("data"), event->omits_data ? NULL : request->data,
                      tuned(request, "audit_non_hmac_request_keys"));
    entry_writer_text(writer, STR("remote_address"), request->remote_address);
    entry_writer_int(writer, STR("remote_port"), event->remote_port);
    entry_writer_int(writer, STR("wrap_ttl"), request->wrap_ttl / SECOND);
    write_headers(writer, event);
    entry_writer_close(writer);
}

static const Json *response_data_to_log(const EntryWriter *writer, const AuditEvent *event)
{
    Arena *arena = writer->out->arena;
    const Response *response = event->response;
    const bool elides = writer->style->format->elide_list_responses && operation_is_listing(event->request->operation);
    if (event->omits_data && event->error.len == 0)
        return NULL;
    if (event->error.len == 0 && response->content_type.len == 0 && !elides)
        return response->data;

    Json *data = json_copy_object(arena, response->data);
    if (event->error.len > 0)
        json_set_str(data, "error", event->error);
    if (response->content_type.len > 0)
        json_set_str(data, "http_raw_body", response->raw_body);
    if (elides && json_kind(json_get(data, "keys")) == JSON_ARRAY)
        json_set_int(data, "keys", (int64_t)json_count(json_get(data, "keys")));
    if (elides && json_kind(json_get(data, "key_info")) == JSON_OBJECT)
        json_set_int(data, "key_info", (int64_t)json_count(json_get(data, "key_info")));
    return data;
}

static void write_wrap_info(EntryWriter *writer, const Json *wrap_info)
{
    entry_writer_open(writer, STR("wrap_info"));
    entry_writer_int(writer, STR("ttl"), json_get_int(wrap_info, "ttl"));
    entry_writer_secret(writer, STR("token"), json_get_str(wrap_info, "token"));
    entry_writer_accessor(writer, STR("accessor"), json_get_str(wrap_info, "accessor"));
    entry_writer_text(writer, STR("creation_time"), json_get_str(wrap_info, "creation_time"));
    entry_writer_text(writer, STR("creation_path"), json_get_str(wrap_info, "creation_path"));
    entry_writer_accessor(writer, STR("wrapped_accessor"), json_get_str(wrap_info, "wrapped_accessor"));
    entry_writer_close(writer);
}

static void write_response(EntryWriter *writer, const AuditEvent *event, Str granted_auth)
{
    const Response *response = event->response;
    entry_writer_open(writer, STR("response"));
    entry_writer_copy(writer, granted_auth);
    write_mount(writer, event->request, STR("mount_running_plugin_version"));
    if (response->lease_id.len > 0) {
        entry_writer_open(writer, STR("secret"));
        entry_writer_text(writer, STR("lease_id"), response->lease_id);
        entry_writer_close(writer);
    }
    entry_writer_data(writer, STR("data"), response_data_to_log(writer, event),
                      tuned(event->request, "audit_non_hmac_response_keys"));
    entry_writer_strings(writer, STR("warnings"), response->warnings);
    if (response->wrap_info != NULL)
        write_wrap_info(writer, response->wrap_info);
    entry_writer_close(writer);
}

/* Returns where the entry starts. */
static size_t begin_line(EntryWriter *writer, Str type)
{
    buf_add(writer->out, writer->style->format->prefix);
    const size_t start = writer->out->len;
    entry_writer_open(writer, STR_EMPTY);
    entry_writer_text(writer, STR("time"), time_format(writer->out->arena, clock_now()));
    entry_writer_text(writer, STR("type"), type);
    return start;
}

/* Truncates an entry that is too large. Otherwise a caller could hide a request from a receiver by padding it. */
static RESULT keep_within_limit(Buf *out, size_t start, size_t limit)
{
    if (limit == 0 || out->len <= start + limit + strlen("\n"))
        return OK;
    Str abridged;
    GUARD(entry_truncate(out->arena, str_from(buf_str(out), start), limit, &abridged));
    out->len = start;
    buf_add(out, abridged);
    buf_add_byte(out, '\n');
    return OK;
}

static void end_line(EntryWriter *writer, size_t start, Str error)
{
    entry_writer_text(writer, STR("error"), error);
    entry_writer_close(writer);
    if (writer->out->len > 0)
        writer->out->ptr[writer->out->len - 1] = '\n';
    if (!failed(writer->result))
        writer->result = keep_within_limit(writer->out, start, (size_t)writer->style->format->max_entry_bytes);
}

/* Hashing is most of an entry's cost, so a section that is in both entries is written once, to its own buffer, and
 * copied. */
static Str section(EntryWriter *writer, void (*write)(EntryWriter *writer, const AuditEvent *event),
                   const AuditEvent *event)
{
    Buf text = buf_new(writer->out->arena);
    EntryWriter apart = {&text, writer->style, writer->result};
    if (buf_reserve(&text, USUAL_SECTION_SIZE))
        write(&apart, event);
    writer->result = apart.result;
    return buf_str(&text);
}

Result entry_write(Buf *out, const EntryStyle *style, const AuditEvent *event, unsigned kinds)
{
    EntryWriter writer = {out, style, OK};
    const Str auth = section(&writer, write_auth, event);
    const Str request = section(&writer, write_request, event);
    if ((kinds & ENTRY_REQUEST) != 0) {
        const size_t start = begin_line(&writer, STR("request"));
        entry_writer_copy(&writer, auth);
        entry_writer_copy(&writer, request);
        end_line(&writer, start, event->is_authorised ? STR_EMPTY : event->error);
    }
    if ((kinds & ENTRY_RESPONSE) != 0) {
        const bool grants = event->inline_caller != NULL || event->response->auth != NULL;
        const Str granted_auth = grants ? section(&writer, write_granted_auth, event) : STR_EMPTY;
        const size_t start = begin_line(&writer, STR("response"));
        entry_writer_copy(&writer, grants && event->request->caller == NULL ? granted_auth : auth);
        entry_writer_copy(&writer, request);
        write_response(&writer, event, granted_auth);
        end_line(&writer, start, event->response_error);
    }
    GUARD(writer.result);
    return arena_check(out->arena);
}

Result entry_write_test(Buf *out, const EntryFormat *format)
{
    Request request = {.arena = out->arena, .operation = OP_UPDATE};
    GUARD(random_uuid(out->arena, &request.id));
    const AuditEvent event = {.request = &request, .path = STR("sys/audit/test")};
    return entry_write(out, &(EntryStyle){.format = format}, &event, ENTRY_REQUEST);
}
