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

static void write_policies(Pen *pen, const Caller *caller)
{
    Arena *arena = pen->out->arena;
    const StrList own = token_identity_policies(arena, &caller->identity);
    StrList all = caller->policies;
    if (own.count > 0) {
        all = strlist_copy(arena, all);
        strlist_add_all(arena, &all, own);
        strlist_sort_unique(&all);
    }
    pen_strings(pen, STR("policies"), all);
    pen_strings(pen, STR("token_policies"), caller->policies);
    pen_strings(pen, STR("identity_policies"), own);
}

static void write_caller(Pen *pen, const Caller *caller)
{
    pen_secret(pen, STR("client_token"), caller->client_token);
    pen_accessor(pen, STR("accessor"), caller->accessor);
    pen_text(pen, STR("display_name"), caller->display_name);
    write_policies(pen, caller);
    pen_json(pen, STR("metadata"), caller->metadata);
    pen_text(pen, STR("entity_id"), caller->identity.entity_id);
    pen_text(pen, STR("token_type"), caller->token_type == TOKEN_TYPE_BATCH ? STR("batch") : STR("service"));
    pen_int(pen, STR("token_ttl"), caller->ttl / SECOND);
}

static void write_policy_results(Pen *pen, const AuditEvent *event)
{
    const AclDecision *decision = event->decision;
    if (decision == NULL && !event->is_authorised)
        return;
    pen_open(pen, STR("policy_results"));
    pen_json(pen, STR("allowed"), json_new_bool(decision == NULL || decision->allowed));
    if (decision != NULL && decision->allowed && decision->granting_count > 0) {
        Arena *arena = pen->out->arena;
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
        pen_json(pen, STR("granting_policies"), granting);
    }
    pen_close(pen);
}

/* Who asked. */
static void write_auth(Pen *pen, const AuditEvent *event)
{
    const Caller *caller = event->request->caller;
    pen_open(pen, STR("auth"));
    if (caller != NULL) {
        write_caller(pen, caller);
        pen_int(pen, STR("remaining_uses"), caller->remaining_uses);
        pen_text(pen, STR("token_issue_time"),
                 time_format(pen->out->arena, caller->issued_at - caller->issued_at % SECOND));
    } else {
        pen_text(pen, STR("token_type"), STR("default"));
    }
    write_policy_results(pen, event);
    pen_close(pen);
}

/* The credential that a login or the token store hands out. */
static void write_granted_auth(Pen *pen, const AuditEvent *event)
{
    const Json *auth = event->response->auth;
    pen_open(pen, STR("auth"));
    if (event->inline_caller != NULL) {
        write_caller(pen, event->inline_caller);
    } else {
        pen_secret(pen, STR("client_token"), json_get_str(auth, "client_token"));
        pen_accessor(pen, STR("accessor"), json_get_str(auth, "accessor"));
        pen_text(pen, STR("display_name"), event->response->auth_display_name);
        pen_json(pen, STR("policies"), json_get(auth, "policies"));
        pen_json(pen, STR("token_policies"), json_get(auth, "token_policies"));
        pen_json(pen, STR("identity_policies"), json_get(auth, "identity_policies"));
        pen_json(pen, STR("metadata"), json_get(auth, "metadata"));
        pen_int(pen, STR("num_uses"), json_get_int(auth, "num_uses"));
        pen_text(pen, STR("entity_id"), json_get_str(auth, "entity_id"));
        pen_text(pen, STR("token_type"), json_get_str(auth, "token_type"));
        pen_int(pen, STR("token_ttl"), json_get_int(auth, "lease_duration"));
    }
    pen_close(pen);
}

static void write_mount(Pen *pen, const Request *request, Str version_key)
{
    const Mount *mount = request->mount;
    if (mount == NULL)
        return;
    pen_text(pen, STR("mount_point"), str_concat(pen->out->arena, request->ns->path, mount->path));
    pen_text(pen, STR("mount_type"), mount->type);
    pen_text(pen, STR("mount_accessor"), mount->accessor);
    pen_text(pen, version_key, MOUNT_VERSION);
    pen_text(pen, STR("mount_class"), mount_is_login(mount) ? STR("auth") : STR("secret"));
}

static const Json *tuned(const Request *request, const char *setting)
{
    return request->mount != NULL ? json_get(request->mount->config, setting) : NULL;
}

static void write_headers(Pen *pen, const AuditEvent *event)
{
    if (json_count(pen->style->audited_headers) == 0)
        return;
    Arena *arena = pen->out->arena;
    Json *found = json_new_object(arena);
    Json *plain = json_new_array(arena);
    JSON_EACH_MEMBER (audited, pen->style->audited_headers) {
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
    pen_data(pen, STR("headers"), found, plain);
}

/* Tokens without an entity count as one client if they have the same policies in the same namespace. */
static Str client_id(Pen *pen, Arena *arena, const Caller *caller)
{
    if (caller->identity.entity_id.len > 0)
        return caller->identity.entity_id;
    const Str policies = strlist_join(arena, caller->policies, STR("\n"));
    uint8_t hash[SHA256_SIZE];
    if (!failed(pen->result))
        pen->result = sha256(str_concat(arena, str_bytes(caller->ns->id.bytes, NAMESPACE_ID_SIZE), policies), hash);
    return failed(pen->result) ? STR_EMPTY : base64_encode(arena, str_bytes(hash, sizeof hash), BASE64_STANDARD);
}

static void write_request(Pen *pen, const AuditEvent *event)
{
    const Request *request = event->request;
    const Caller *caller = request->caller;
    pen_open(pen, STR("request"));
    pen_text(pen, STR("id"), request->id);
    pen_text(pen, STR("parent_id"), event->parent_id);
    pen_text(pen, STR("client_id"), caller != NULL ? client_id(pen, pen->out->arena, caller) : STR_EMPTY);
    pen_text(pen, STR("operation"), str_of(operation_name(request->operation)));
    write_mount(pen, request, STR("mount_running_version"));
    pen_secret(pen, STR("client_token"), event->token);
    pen_accessor(pen, STR("client_token_accessor"), caller != NULL ? caller->accessor : STR_EMPTY);
    pen_open(pen, STR("namespace"));
    pen_text(pen, STR("id"), request->ns != NULL ? namespace_id_format(pen->out->arena, request->ns->id) : STR("root"));
    pen_text(pen, STR("path"), request->ns != NULL ? request->ns->path : STR_EMPTY);
    pen_close(pen);
    pen_text(pen, STR("path"), event->path);
    pen_data(pen, STR("data"), event->omits_data ? NULL : request->data, tuned(request, "audit_non_hmac_request_keys"));
    pen_text(pen, STR("remote_address"), request->remote_address);
    pen_int(pen, STR("remote_port"), event->remote_port);
    pen_int(pen, STR("wrap_ttl"), request->wrap_ttl / SECOND);
    write_headers(pen, event);
    pen_close(pen);
}

static const Json *response_data_to_log(const Pen *pen, const AuditEvent *event)
{
    Arena *arena = pen->out->arena;
    const Response *response = event->response;
    const bool elides = pen->style->format->elide_list_responses && operation_is_listing(event->request->operation);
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

static void write_wrap_info(Pen *pen, const Json *wrap_info)
{
    pen_open(pen, STR("wrap_info"));
    pen_int(pen, STR("ttl"), json_get_int(wrap_info, "ttl"));
    pen_secret(pen, STR("token"), json_get_str(wrap_info, "token"));
    pen_accessor(pen, STR("accessor"), json_get_str(wrap_info, "accessor"));
    pen_text(pen, STR("creation_time"), json_get_str(wrap_info, "creation_time"));
    pen_text(pen, STR("creation_path"), json_get_str(wrap_info, "creation_path"));
    pen_accessor(pen, STR("wrapped_accessor"), json_get_str(wrap_info, "wrapped_accessor"));
    pen_close(pen);
}

static void write_response(Pen *pen, const AuditEvent *event, Str granted_auth)
{
    const Response *response = event->response;
    pen_open(pen, STR("response"));
    pen_copy(pen, granted_auth);
    write_mount(pen, event->request, STR("mount_running_plugin_version"));
    if (response->lease_id.len > 0) {
        pen_open(pen, STR("secret"));
        pen_text(pen, STR("lease_id"), response->lease_id);
        pen_close(pen);
    }
    pen_data(pen, STR("data"), response_data_to_log(pen, event), tuned(event->request, "audit_non_hmac_response_keys"));
    pen_strings(pen, STR("warnings"), response->warnings);
    if (response->wrap_info != NULL)
        write_wrap_info(pen, response->wrap_info);
    pen_close(pen);
}

/* Returns where the entry starts. */
static size_t begin_line(Pen *pen, Str type)
{
    buf_add(pen->out, pen->style->format->prefix);
    const size_t start = pen->out->len;
    pen_open(pen, STR_EMPTY);
    pen_text(pen, STR("time"), time_format(pen->out->arena, clock_now()));
    pen_text(pen, STR("type"), type);
    return start;
}

/* Otherwise a caller could keep a request from a receiver by padding it. */
static RESULT keep_within_limit(Buf *out, size_t start, size_t limit)
{
    if (limit == 0 || out->len <= start + limit + strlen("\n"))
        return OK;
    Str abridged;
    GUARD(entry_abridge(out->arena, str_from(buf_str(out), start), limit, &abridged));
    out->len = start;
    buf_add(out, abridged);
    buf_add_byte(out, '\n');
    return OK;
}

static void end_line(Pen *pen, size_t start, Str error)
{
    pen_text(pen, STR("error"), error);
    pen_close(pen);
    if (pen->out->len > 0)
        pen->out->ptr[pen->out->len - 1] = '\n';
    if (!failed(pen->result))
        pen->result = keep_within_limit(pen->out, start, (size_t)pen->style->format->max_entry_bytes);
}

/* Hashing is most of an entry's cost, so what stands twice is written once, apart, and copied. */
static Str section(Pen *pen, void (*write)(Pen *pen, const AuditEvent *event), const AuditEvent *event)
{
    Buf text = buf_new(pen->out->arena);
    Pen apart = {&text, pen->style, pen->result};
    if (buf_reserve(&text, USUAL_SECTION_SIZE))
        write(&apart, event);
    pen->result = apart.result;
    return buf_str(&text);
}

Result entry_write(Buf *out, const EntryStyle *style, const AuditEvent *event, unsigned kinds)
{
    Pen pen = {out, style, OK};
    const Str auth = section(&pen, write_auth, event);
    const Str request = section(&pen, write_request, event);
    if ((kinds & ENTRY_REQUEST) != 0) {
        const size_t start = begin_line(&pen, STR("request"));
        pen_copy(&pen, auth);
        pen_copy(&pen, request);
        end_line(&pen, start, event->is_authorised ? STR_EMPTY : event->error);
    }
    if ((kinds & ENTRY_RESPONSE) != 0) {
        const bool grants = event->inline_caller != NULL || event->response->auth != NULL;
        const Str granted_auth = grants ? section(&pen, write_granted_auth, event) : STR_EMPTY;
        const size_t start = begin_line(&pen, STR("response"));
        pen_copy(&pen, grants && event->request->caller == NULL ? granted_auth : auth);
        pen_copy(&pen, request);
        write_response(&pen, event, granted_auth);
        end_line(&pen, start, event->response_error);
    }
    GUARD(pen.result);
    return arena_check(out->arena);
}

Result entry_write_test(Buf *out, const EntryFormat *format)
{
    Request request = {.arena = out->arena, .operation = OP_UPDATE};
    GUARD(random_uuid(out->arena, &request.id));
    const AuditEvent event = {.request = &request, .path = STR("sys/audit/test")};
    return entry_write(out, &(EntryStyle){.format = format}, &event, ENTRY_REQUEST);
}
