#include "api/routes/openapi.h"

#include <ctype.h>

#include "api/routes/path_pattern.h"

static const struct {
    const char *type;
    const char *format;
    const char *items;
} SCHEMAS[] = {
    [FIELD_STRING] = {"string"},
    [FIELD_BOOL] = {"boolean"},
    [FIELD_INT] = {"integer"},
    [FIELD_DURATION] = {"string", "duration"},
    [FIELD_SIGNED_DURATION] = {"string", "duration"},
    [FIELD_STRINGS] = {"array", NULL, "string"},
    [FIELD_STRING_LIST] = {"array", NULL, "string"},
    [FIELD_INTS] = {"array", NULL, "integer"},
    [FIELD_OBJECT] = {"object", "map"},
    [FIELD_STRING_MAP] = {"object", "kvpairs"},
    [FIELD_ANY] = {NULL},
};

/* The route being described. */
typedef struct {
    Arena *arena;
    const Route *route;
    Str path;
    StrList in_path;
} DescribedRoute;

static void set_if_given(Json *object, const char *key, const char *text)
{
    if (text != NULL)
        json_set_str(object, key, str_of(text));
}

static void set_if_true(Json *object, const char *key, bool truth)
{
    if (truth)
        json_set_bool(object, key, true);
}

static Json *schema_of(Arena *arena, const Field *field)
{
    Json *schema = json_new_object(arena);
    set_if_given(schema, "type", SCHEMAS[field->type].type);
    set_if_given(schema, "format", SCHEMAS[field->type].format);
    if (SCHEMAS[field->type].items != NULL)
        set_if_given(json_set_object(schema, "items"), "type", SCHEMAS[field->type].items);
    set_if_given(schema, "description", field->help);
    set_if_true(schema, "deprecated", (field->flags & FIELD_DEPRECATED) != 0);
    return schema;
}

static Json *parameter_of(Arena *arena, Str name, const Field *field, const char *place)
{
    static const Field MOUNT_FIELD = {"", FIELD_STRING, "Where the backend is mounted."};
    Json *parameter = json_new_object(arena);
    json_set_str(parameter, "name", name);
    set_if_given(parameter, "in", place);
    set_if_true(parameter, "required", str_is(str_of(place), "path"));
    json_set(parameter, "schema", schema_of(arena, field != NULL ? field : &MOUNT_FIELD));
    return parameter;
}

static Json *query_switch(Arena *arena, const char *name)
{
    static const Field SWITCH_FIELD = {"", FIELD_BOOL, "Set it to true for this kind of listing."};
    return parameter_of(arena, str_of(name), &SWITCH_FIELD, "query");
}

/* As an object: the schemas of the fields that are not in the path. */
static Json *data_fields(const DescribedRoute *described, StrList *required)
{
    Json *properties = json_new_object(described->arena);
    ROUTE_EACH_FIELD (field, described->route) {
        if (strlist_has(described->in_path, str_of(field->name)))
            continue;
        json_set(properties, field->name, schema_of(described->arena, field));
        if ((field->flags & FIELD_REQUIRED) != 0)
            strlist_add(described->arena, required, str_of(field->name));
    }
    return properties;
}

static Str operation_id(const DescribedRoute *described, const char *method)
{
    Buf id = buf_new(described->arena);
    buf_add(&id, str_of(method));
    for (size_t i = 0; i < described->path.len; i++) {
        const char byte = described->path.ptr[i];
        if (byte == '{')
            buf_add(&id, STR("by-"));
        else if (byte != '}')
            buf_add_byte(&id, isalnum((unsigned char)byte) || byte == '_' ? byte : (char)'-');
    }
    return buf_str(&id);
}

static Json *add_operation(const DescribedRoute *described, Json *entry, const char *method)
{
    Json *operation = json_set_object(entry, method);
    set_if_given(operation, "summary", described->route->help);
    json_set_str(operation, "operationId", operation_id(described, method));
    set_if_given(json_set_object(json_set_object(operation, "responses"), "200"), "description", "OK");
    return operation;
}

static void add_write(const DescribedRoute *described, Json *entry, const char *method, const char *media_type)
{
    Json *content = json_set_object(json_set_object(add_operation(described, entry, method), "requestBody"), "content");
    Json *schema = json_set_object(json_set_object(content, media_type), "schema");
    StrList required = {0};
    set_if_given(schema, "type", "object");
    json_set(schema, "properties", data_fields(described, &required));
    if (required.count > 0)
        json_set_strings(schema, "required", required);
}

/* Reads, lists and scans are all GET. They may stand in different rows, so their parameters add up. */
static void add_get(const DescribedRoute *described, Json *entry)
{
    const Route *route = described->route;
    Json *by_name = json_new_object(described->arena);
    JSON_EACH_ITEM (earlier, json_get(json_get(entry, "get"), "parameters"))
        json_set_key(by_name, json_get_str(earlier, "name"), earlier);
    if (route->list != NULL)
        json_set(by_name, "list", query_switch(described->arena, "list"));
    if (route->scan != NULL)
        json_set(by_name, "scan", query_switch(described->arena, "scan"));
    ROUTE_EACH_FIELD (field, route) {
        const Str name = str_of(field->name);
        const bool is_for_get =
            (route->write == NULL && route->patch == NULL) || str_is(name, "after") || str_is(name, "limit");
        if (is_for_get && !strlist_has(described->in_path, name))
            json_set_key(by_name, name, parameter_of(described->arena, name, field, "query"));
    }
    Json *parameters = json_new_array(described->arena);
    JSON_EACH_MEMBER (member, by_name)
        json_push(parameters, member->value);
    json_set(add_operation(described, entry, "get"), "parameters", parameters);
}

static DescribedRoute described_route_of(Arena *arena, Str mount_path, const Route *route)
{
    DescribedRoute described = {.arena = arena, .route = route};
    Buf path = buf_new(arena);
    for (Str pattern = str_format(arena, "/%.*s%s", STR_ARG(mount_path), route->pattern); pattern.len > 0;) {
        const PatternPiece piece = pattern_next(&pattern);
        buf_add(&path, piece.literal);
        if (piece.kind != CAPTURE_NONE) {
            buf_format(&path, "{%.*s}", STR_ARG(piece.name));
            strlist_add(arena, &described.in_path, piece.name);
        }
    }
    described.path = buf_str(&path);
    return described;
}

void openapi_add_route(Json *paths, Str mount_path, const Route *route)
{
    if (paths == NULL)
        return;
    Arena *arena = paths->arena;
    const DescribedRoute described = described_route_of(arena, mount_path, route);
    Json *entry = json_copy_object(arena, json_get_key(paths, described.path));
    json_set_key(paths, described.path, entry);
    set_if_given(entry, "description", route->help);
    set_if_true(entry, "x-vault-sudo", (route->flags & ROUTE_SUDO) != 0);
    set_if_true(entry, "x-vault-unauthenticated",
                (route->flags & (ROUTE_NO_TOKEN | ROUTE_LOGIN | ROUTE_WHILE_SEALED)) != 0);
    set_if_true(entry, "x-vault-createSupported", route->exists != NULL);
    set_if_true(entry, "x-coffer-readSupported", route->read != NULL); /* `get` may stand for a list alone */
    Json *parameters = json_new_array(arena);
    STRLIST_EACH (name, described.in_path)
        json_push(parameters, parameter_of(arena, *name, route_field(route, *name), "path"));
    json_set(entry, "parameters", parameters);

    if (route->read != NULL || route->list != NULL || route->scan != NULL)
        add_get(&described, entry);
    if (route->write != NULL)
        add_write(&described, entry, "post", "application/json");
    if (route->patch != NULL)
        add_write(&described, entry, "patch", "application/merge-patch+json");
    if (route->remove != NULL)
        (void)add_operation(&described, entry, "delete");
}

void openapi_add_backend(Json *paths, Str mount_path, const Backend *backend, bool in_root)
{
    BACKEND_EACH_ROUTE (route, backend) {
        if (in_root || (route->flags & ROUTE_ROOT_NAMESPACE) == 0)
            openapi_add_route(paths, mount_path, route);
    }
}

Json *openapi_document(Arena *arena, const Json *paths)
{
    Json *document = json_new_object(arena);
    set_if_given(document, "openapi", "3.0.2");
    Json *info = json_set_object(document, "info");
    set_if_given(info, "title", "Coffer API");
    set_if_given(info, "description", "The routes that this server serves. Each path follows /v1.");
    set_if_given(info, "version", COFFER_VERSION);
    json_set(document, "paths", paths);
    (void)json_set_object(json_set_object(document, "components"), "schemas");
    return document;
}
