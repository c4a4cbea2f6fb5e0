#include "server/pipeline/request_parser.h"

#include "base/encoding.h"
#include "base/strmap.h"
#include "server/pipeline/canonical_path.h"

#define API_PREFIX STR("/v1/")
#define MERGE_PATCH "application/merge-patch+json"
#define STATUS_UNSUPPORTED_MEDIA_TYPE 415
#define NO_TEXT "%s", ""

static const struct {
    const char *method;
    Operation operation;
} METHODS[] = {
    {"GET", OP_READ},      {"POST", OP_UPDATE}, {"PUT", OP_UPDATE}, {"PATCH", OP_PATCH},
    {"DELETE", OP_DELETE}, {"LIST", OP_LIST},   {"SCAN", OP_SCAN},  {"HEAD", OP_READ},
};

static RESULT decode_method(Str method, Operation *out)
{
    for (size_t i = 0; i < COUNT_OF(METHODS); i++) {
        if (str_is(method, METHODS[i].method)) {
            *out = METHODS[i].operation;
            return OK;
        }
    }
    ENSURE(!str_is(method, "OPTIONS"), ERR_INVALID, "cannot handle internal-only request operation");
    return FAIL(ERR_UNSUPPORTED, NO_TEXT);
}

/* A name that repeats gives a list. */
static RESULT add_form_value(Arena *arena, Json *form, StrMap *lists, Str name, Str value)
{
    Json *list = strmap_get(lists, name);
    if (list == NULL) {
        list = json_new_array(arena);
        ENSURE_ALLOCATED(list);
        GUARD(strmap_put(arena, lists, name, list));
        json_append(form, name, list);
    }
    json_push(list, json_new_str(arena, value));
    return arena_check(arena);
}

/* A query, or a form's body. */
static RESULT decode_form(Arena *arena, Str text, const JsonLimits *limits, Json **out)
{
    Json *form = *out = json_new_object(arena);
    ENSURE_ALLOCATED(form);
    StrMap lists = {0};
    size_t strings = 0;
    for (Str pair; str_next(&text, '&', &pair);) {
        Str name;
        Str value;
        if (!str_cut(pair, '=', &name, &value) && name.len == 0)
            continue;
        strings += 2;
        ENSURE(limits == NULL || limits->max_strings == 0 || strings <= limits->max_strings, ERR_INVALID,
               "too many form or query parameters");
        ENSURE(url_decode(arena, name, true, &name) && url_decode(arena, value, true, &value), ERR_INVALID,
               "a form or query parameter has an invalid URL escape");
        ENSURE(str_is_utf8(name) && str_is_utf8(value), ERR_INVALID, "a form or query parameter is not UTF-8");
        GUARD(add_form_value(arena, form, &lists, name, value));
    }
    for (size_t i = 0; i < form->count; i++) {
        if (json_count(form->members[i].value) == 1)
            form->members[i].value = json_at(form->members[i].value, 0);
    }
    return OK;
}

/* Takes `list=true` or `scan=true` out of the query. */
static RESULT take_query_flag(Json *query, const char *name, bool *out)
{
    const Json *value = json_get(query, name);
    const Str text = json_as_str(json_kind(value) == JSON_ARRAY ? json_at(value, 0) : value);
    ENSURE(text.len == 0 || str_to_bool(text, out), ERR_INVALID, "the query parameter \"%s\" must be true or false",
           name);
    if (*out)
        json_remove(query, str_of(name));
    return OK;
}

static RESULT decode_query(const HttpExchange *exchange, Str text, Request *parsed)
{
    Json *query = NULL;
    GUARD(decode_form(exchange->arena, text, request_json_limits(&exchange->origin), &query));
    if (json_get_str(query, "help").len > 0) {
        parsed->operation = OP_HELP;
        parsed->data = json_new_object(exchange->arena);
        return OK;
    }
    if (operation_has_body(parsed->operation))
        return OK;
    bool lists = false;
    bool scans = false;
    GUARD(take_query_flag(query, "list", &lists));
    GUARD(take_query_flag(query, "scan", &scans));
    ENSURE(!lists || !scans, ERR_INVALID, "a request cannot both list and scan");
    if (parsed->operation == OP_READ && (lists || scans))
        parsed->operation = lists ? OP_LIST : OP_SCAN;
    parsed->data = query;
    return OK;
}

Result request_parse_namespace(Arena *arena, Str header, Str *out)
{
    Str path;
    GUARD(path_canonical(arena, str_trim_byte(header, '/'), &path));
    *out = path.len == 0 || str_is(path, "root") ? STR_EMPTY : str_concat(arena, path, STR("/"));
    return OK;
}

static Str decode_token(Headers headers)
{
    const Str token = headers_get(headers, "x-vault-token");
    for (size_t i = 0; token.len == 0 && i < headers.count; i++) {
        if (str_is(headers.items[i].name, "authorization") && str_starts(headers.items[i].value, STR("Bearer ")))
            return str_trim(str_without_prefix(headers.items[i].value, STR("Bearer ")));
    }
    return token;
}

static RESULT decode_headers(const HttpExchange *exchange, Request *parsed)
{
    const Headers headers = exchange->origin.headers;
    GUARD(request_parse_namespace(exchange->arena, headers_get(headers, "x-vault-namespace"),
                                  &parsed->sent.namespace_path));
    parsed->sent.token = decode_token(headers);
    ENSURE(duration_parse(headers_get(headers, "x-vault-wrap-ttl"), &parsed->wrap_ttl), ERR_INVALID,
           "error parsing X-Vault-Wrap-TTL header: time: invalid duration");
    ENSURE(parsed->wrap_ttl >= 0, ERR_INVALID,
           "error parsing X-Vault-Wrap-TTL header: requested wrap ttl cannot be negative");
    return OK;
}

static Str media_type(const HttpExchange *exchange)
{
    Str type;
    Str parameters;
    (void)str_cut(headers_get(exchange->origin.headers, "content-type"), ';', &type, &parameters);
    return str_trim(type);
}

Result request_parse(HttpExchange *exchange, Request *out)
{
    Arena *arena = exchange->arena;
    Str path;
    Str query;
    (void)str_cut(exchange->target, '?', &path, &query);
    ENSURE(str_starts(path, API_PREFIX), ERR_NOT_FOUND, NO_TEXT);
    ENSURE(url_decode(arena, str_from(path, API_PREFIX.len), false, &path), ERR_INVALID,
           "the path has an invalid URL escape");
    out->sent.raw_path = path;
    GUARD(path_canonical(arena, path, &out->sent.path));
    GUARD(decode_method(exchange->method, &out->operation));
    GUARD(decode_query(exchange, query, out));
    GUARD(decode_headers(exchange, out));
    if (out->operation == OP_PATCH && !str_eq_fold(media_type(exchange), STR(MERGE_PATCH))) {
        exchange->status = STATUS_UNSUPPORTED_MEDIA_TYPE;
        return FAIL(ERR_INVALID, "PATCH requires Content-Type of " MERGE_PATCH ", provided %.*s",
                    STR_ARG(media_type(exchange)));
    }
    return arena_check(arena);
}

const JsonLimits *request_json_limits(const Origin *origin)
{
    return origin->listener != NULL ? &origin->listener->json_limits : NULL;
}

/* curl labels any body a form unless told otherwise, so what starts like JSON is read as JSON. */
static bool is_form(const HttpExchange *exchange)
{
    const Str body = str_trim(str_without_prefix(exchange->body, STR("\xEF\xBB\xBF")));
    return str_eq_fold(media_type(exchange), STR("application/x-www-form-urlencoded")) && !str_starts(body, STR("{")) &&
           !str_starts(body, STR("[")) && !str_starts(body, STR("\xFF\xFE")) && !str_starts(body, STR("\xFE\xFF"));
}

/* In a body, unlike a query, OpenBao joins the values of a name that repeats. */
static RESULT decode_form_body(Arena *arena, Str body, const JsonLimits *limits, const Json **out)
{
    Json *form = NULL;
    GUARD(decode_form(arena, body, limits, &form));
    for (size_t i = 0; i < form->count; i++) {
        const StrList values = json_as_strings(arena, form->members[i].value);
        if (values.count > 0)
            form->members[i].value = json_new_str(arena, strlist_join(arena, values, STR(",")));
    }
    *out = form;
    return arena_check(arena);
}

Result request_parse_body(const HttpExchange *exchange, Request *parsed)
{
    if (parsed->data != NULL)
        return OK;
    const JsonLimits *limits = request_json_limits(&exchange->origin);
    if (is_form(exchange))
        return decode_form_body(exchange->arena, exchange->body, limits, &parsed->data);
    const Json *data = NULL;
    const Result decoded =
        str_trim(exchange->body).len > 0 ? json_parse(exchange->arena, exchange->body, limits, &data) : OK;
    ENSURE(decoded.kind != ERR_TOO_LARGE, ERR_INVALID, "refused JSON input due to high complexity: %s",
           error_message());
    GUARD(error_context(decoded, "failed to decode JSON input"));
    ENSURE(json_kind(data) == JSON_OBJECT || json_kind(data) == JSON_NULL, ERR_INVALID,
           "failed to decode JSON input: the body must be an object");
    parsed->data = json_kind(data) == JSON_OBJECT ? data : json_new_object(exchange->arena);
    return arena_check(exchange->arena);
}
