#include "api/routes/path_help.h"

#include "api/routes/openapi.h"

static const char *const TYPE_NAMES[] = {
    [FIELD_STRING] = "string",
    [FIELD_BOOL] = "bool",
    [FIELD_INT] = "int",
    [FIELD_DURATION] = "duration (sec)",
    [FIELD_SIGNED_DURATION] = "duration (sec)",
    [FIELD_STRINGS] = "slice",
    [FIELD_STRING_LIST] = "slice",
    [FIELD_INTS] = "slice",
    [FIELD_OBJECT] = "map",
    [FIELD_STRING_MAP] = "keypair",
    [FIELD_ANY] = "any",
};

static void describe_backend(Buf *text, const Backend *backend)
{
    buf_format(
        text,
        "## DESCRIPTION\n\n%s\n\n## PATHS\n\nAsk for help on a path that fits one of these to see its parameters.\n",
        str_of(backend->help).ptr);
    BACKEND_EACH_ROUTE (route, backend)
        buf_format(text, "\n    %s\n        %s\n", route->pattern, str_of(route->help).ptr);
}

/* A pattern may have several rows, one for each group of operations. */
static void describe_pattern(Buf *text, Json *paths, const Backend *backend, Str pattern)
{
    StrList described = {0};
    Buf parameters = buf_new(text->arena);
    BACKEND_EACH_ROUTE (route, backend) {
        if (!str_is(pattern, route->pattern))
            continue;
        openapi_add_route(paths, STR_EMPTY, route);
        buf_format(text, "\n%s\n", str_of(route->help).ptr);
        ROUTE_EACH_FIELD (field, route) {
            if (strlist_has(described, str_of(field->name)))
                continue;
            strlist_add(text->arena, &described, str_of(field->name));
            buf_format(&parameters, "\n    %s (%s)\n\n        %s%s\n", field->name, TYPE_NAMES[field->type],
                       (field->flags & FIELD_DEPRECATED) != 0 ? "(DEPRECATED) " : "", str_of(field->help).ptr);
        }
    }
    if (described.count > 0)
        buf_format(text, "\n## PARAMETERS\n%s", buf_str(&parameters).ptr);
}

Json *help_describe(Arena *arena, const Backend *backend, const Route *route, Str path)
{
    Buf text = buf_new(arena);
    Json *paths = json_new_object(arena);
    if (route == NULL || path.len == 0) {
        describe_backend(&text, backend);
        openapi_add_backend(paths, STR_EMPTY, backend, true);
    } else {
        buf_format(&text, "Request:        %.*s\nMatching Route: %s\n", STR_ARG(path), route->pattern);
        describe_pattern(&text, paths, backend, str_of(route->pattern));
    }
    Json *help = json_new_object(arena);
    json_set_str(help, "help", str_trim(buf_str(&text)));
    json_set(help, "openapi", openapi_document(arena, paths));
    json_set(help, "see_also", NULL);
    return help;
}
