#include "api/routes/route.h"

#include <ctype.h>

#include "api/routes/path_pattern.h"

#define MAX_CAPTURES 4
#define MAX_QUOTED_NAME 64

typedef struct {
    const Route *route;
    bool is_listing;
    size_t count;
    struct {
        Str name;
        Str text; /* within the path */
    } captures[MAX_CAPTURES];
} Matcher;

Handler route_handler(const Route *route, Operation operation)
{
    switch (operation) {
    case OP_READ:
        return route->read;
    case OP_CREATE:
    case OP_UPDATE:
        return route->write;
    case OP_PATCH:
        return route->patch;
    case OP_DELETE:
        return route->remove;
    case OP_LIST:
        return route->list;
    case OP_SCAN:
        return route->scan;
    case OP_EXISTS:
        return route->head;
    default:
        return NULL;
    }
}

const Field *route_field(const Route *route, Str name)
{
    ROUTE_EACH_FIELD (field, route) {
        if (str_is(name, field->name))
            return field;
    }
    return NULL;
}

bool route_is_name(Str text)
{
    for (size_t i = 0; i < text.len; i++) {
        const char byte = text.ptr[i];
        const bool is_inside = i > 0 && i + 1 < text.len;
        if (!isalnum((unsigned char)byte) && byte != '_' && !(is_inside && (byte == '-' || byte == '.')))
            return false;
    }
    return true;
}

static bool match_from(Matcher *matcher, Str pattern, Str path);

/* Tries the first `length` bytes of the path as the piece's field. */
static bool match_capture(Matcher *matcher, PatternPiece piece, Str pattern, Str path, size_t length)
{
    const size_t index = matcher->count++;
    matcher->captures[index].name = piece.name;
    matcher->captures[index].text = str_slice(path, 0, length);
    if (match_from(matcher, pattern, str_from(path, length))) {
        const Field *field = route_field(matcher->route, piece.name);
        if (field == NULL || (field->flags & FIELD_NAME) == 0 || route_is_name(matcher->captures[index].text))
            return true;
    }
    matcher->count = index;
    return false;
}

static bool match_from(Matcher *matcher, Str pattern, Str path)
{
    const PatternPiece piece = pattern_next(&pattern);
    if (piece.kind == CAPTURE_NONE || matcher->count == MAX_CAPTURES)
        return piece.kind == CAPTURE_NONE && str_eq(path, piece.literal);
    if (piece.kind == CAPTURE_REST && matcher->is_listing && str_eq(path, str_without_suffix(piece.literal, STR("/"))))
        return match_capture(matcher, piece, pattern, STR_EMPTY, 0);
    if (!str_starts(path, piece.literal))
        return false;
    path = str_from(path, piece.literal.len);
    if (piece.kind == CAPTURE_REST)
        return match_capture(matcher, piece, pattern, path, path.len);

    /* Longest first, and only whole segments. */
    const size_t longest = piece.kind == CAPTURE_SEGMENT ? str_slice(path, 0, str_find_byte(path, '/')).len : path.len;
    for (size_t length = longest; length > 0; length--) {
        if ((length == path.len || path.ptr[length] == '/') && match_capture(matcher, piece, pattern, path, length))
            return true;
    }
    return false;
}

/* A quick test that rules out most routes by a byte or two. */
static bool may_match(const char *pattern, Str path)
{
    for (size_t i = 0; i < path.len && pattern[i] != '{'; i++) {
        if (pattern[i] != path.ptr[i] || pattern[i] == '\0')
            return false;
    }
    return true;
}

/* Leaves the matcher with the row that serves the operation, or else with the first that matches the path. */
static bool find_route(const Backend *backend, Operation operation, Str path, Matcher *out)
{
    *out = (Matcher){0};
    BACKEND_EACH_ROUTE (route, backend) {
        if (!may_match(route->pattern, path))
            continue;
        Matcher matcher = {.route = route, .is_listing = operation_is_listing(operation)};
        if (!match_from(&matcher, str_of(route->pattern), path))
            continue;
        const bool serves = route_handler(route, operation) != NULL;
        if (serves || out->route == NULL)
            *out = matcher;
        if (serves)
            return true;
    }
    return false;
}

static Str folded_text(Arena *arena, const Field *field, Str text)
{
    return (field->flags & FIELD_ANY_CASE) != 0 ? str_lower(arena, text) : text;
}

static Str rewrite_fields(Arena *arena, const Matcher *matcher, Str path, Str (*rewrite)(Arena *, const Field *, Str))
{
    Str canonical = path;
    for (size_t i = matcher->count; i-- > 0;) {
        const Str text = matcher->captures[i].text;
        const Field *field = route_field(matcher->route, matcher->captures[i].name);
        const Str changed = field != NULL ? rewrite(arena, field, text) : text;
        if (str_eq(changed, text))
            continue;
        const size_t at = (size_t)(text.ptr - path.ptr);
        canonical =
            str_concat(arena, str_concat(arena, str_slice(path, 0, at), changed), str_from(canonical, at + text.len));
    }
    return canonical;
}

RouteMatch route_match(Arena *arena, const Backend *backend, Operation operation, Str path)
{
    const bool is_listing = operation_is_listing(operation);
    Matcher matcher;
    bool serves = false;
    Str bare;
    /* A canonical name may make the path match another route, and the ACL will check it as that one, so match again. */
    for (Str canonical = path;;) {
        bare = is_listing ? str_without_suffix(canonical, STR("/")) : canonical;
        serves = find_route(backend, operation, bare, &matcher);
        canonical = rewrite_fields(arena, &matcher, bare, field_canonical_text);
        if (str_eq(canonical, bare))
            break;
    }

    RouteMatch match = {
        .route = serves ? matcher.route : NULL, .other = matcher.route, .captured = json_new_object(arena)};
    bare = rewrite_fields(arena, &matcher, bare, folded_text);
    match.path = is_listing && bare.len > 0 ? str_concat(arena, bare, STR("/")) : bare;
    for (size_t i = 0; i < matcher.count; i++)
        json_append(match.captured, matcher.captures[i].name, json_new_str(arena, matcher.captures[i].text));
    return match;
}

bool route_path_starts_with(const Request *request, Str prefix)
{
    const Str start = str_slice(request->path, 0, prefix.len);
    if (str_eq(start, prefix))
        return true;
    if (!str_eq_fold(start, prefix))
        return false;
    /* They differ only in case. That is a match if the route makes the same path of both. */
    const Str variant = str_concat(request->arena, prefix, str_from(request->path, prefix.len));
    return str_eq(route_match(request->arena, request->mount->backend, request->operation, variant).path,
                  request->path);
}

Result route_check_slashes(const RouteMatch *match, Str written)
{
    if (match->route == NULL || str_find(written, STR("//")) == STR_NOT_FOUND)
        return OK;
    JSON_EACH_MEMBER (member, match->captured) {
        const Field *field = route_field(match->route, member->key);
        const Str name = json_as_str(member->value);
        ENSURE(field == NULL || (field->flags & FIELD_EXACT_SLASHES) == 0 ||
                   (str_ends(written, name) && !str_ends(str_without_suffix(written, name), STR("//"))),
               ERR_INVALID, "a path cannot hold a name that starts with a slash or repeats one: use the id");
    }
    return OK;
}

static RESULT refuse_unknown_field(Arena *arena, const RouteMatch *match, Str name)
{
    StrList known = {0};
    ROUTE_EACH_FIELD (field, match->route) {
        if (json_get(match->captured, field->name) == NULL)
            strlist_add(arena, &known, str_of(field->name));
    }
    const Str names = known.count > 0 ? strlist_join(arena, known, STR(", ")) : STR("none");
    return FAIL(ERR_INVALID, "unknown field \"%.*s\": this route takes %.*s",
                STR_ARG(str_slice(name, 0, MAX_QUOTED_NAME)), STR_ARG(names));
}

static void warn_of(Arena *arena, StrList *warnings, const char *what, StrList names)
{
    if (names.count == 0)
        return;
    strlist_sort(&names);
    const Str joined = strlist_join(arena, names, STR(" "));
    strlist_add(arena, warnings, str_format(arena, "Endpoint %s: [%.*s]", what, STR_ARG(joined)));
}

static bool is_list(const Field *field)
{
    return field != NULL &&
           (field->type == FIELD_STRINGS || field->type == FIELD_STRING_LIST || field->type == FIELD_INTS);
}

static RESULT add_field(const Request *request, const Field *field, const JsonMember *member, Json *fields)
{
    Arena *arena = request->arena;
    const Json *value = member->value;
    if (value->kind == JSON_NULL && is_list(field) && request->operation != OP_PATCH)
        value = json_new_array(arena);
    ENSURE_ALLOCATED(value);
    if (value->kind == JSON_NULL)
        return OK;
    if (field != NULL)
        GUARD(error_context(field_convert(arena, field, value, &value), "Field validation failed"));
    json_append(fields, member->key, value);
    return OK;
}

Result route_check_fields(const RouteMatch *match, Request *request, StrList *warnings)
{
    Arena *arena = request->arena;
    Json *fields = json_new_object(arena);
    JSON_EACH_MEMBER (member, match->captured)
        GUARD(add_field(request, route_field(match->route, member->key), member, fields));

    StrList ignored = {0};
    StrList replaced = {0};
    JSON_EACH_MEMBER (member, request->data) {
        const Field *field = route_field(match->route, member->key);
        if (json_get_key(match->captured, member->key) != NULL)
            strlist_add(arena, &replaced, member->key);
        else if (field != NULL)
            GUARD(add_field(request, field, member, fields));
        else
            strlist_add(arena, &ignored, member->key);
    }
    const bool is_change = operation_has_body(request->operation) || request->operation == OP_DELETE;
    const bool knows_none = ignored.count > 0 && ignored.count + replaced.count == json_count(request->data);
    if (is_change && knows_none && (match->route->flags & ROUTE_STRICT_FIELDS) != 0)
        return refuse_unknown_field(arena, match, ignored.items[0]);
    if ((match->route->flags & ROUTE_ANY_FIELDS) == 0) {
        warn_of(arena, warnings, "ignored these unrecognized parameters", ignored);
        warn_of(arena, warnings,
                "replaced the value of these parameters with the values captured from the endpoint's path", replaced);
    }
    request->fields = fields;
    return arena_check(arena);
}

static const Route *const NO_TABLES[] = {NULL};
const Backend UNKNOWN_BACKEND = {.help = "This build lacks the mount's type.", .tables = NO_TABLES};
