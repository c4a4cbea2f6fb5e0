#include "api/routes/route.h"
#include "tests/unit/checks.h"

static RESULT handle(UNUSED Request *request, UNUSED Response *response)
{
    return OK;
}

static const Field FIELDS[] = {
    {"name", FIELD_STRING, "", FIELD_LOWERCASE},
    {"mount", FIELD_STRING, "", FIELD_TRIM_SLASHES},
    {"role", FIELD_STRING, "", FIELD_NAME},
    {0},
};

static const Route ROUTES[] = {
    {"mounts/{mount...}/tune", "", 0, FIELDS, .read = handle},
    {"mounts/{mount...}", "", 0, FIELDS, .read = handle, .remove = handle},
    {"acl/{name...}", "", 0, FIELDS, .read = handle},
    {"acl/{name*}", "", 0, FIELDS, .list = handle},
    {"role/{role}", "", 0, FIELDS, .read = handle},
    {0},
};

static const Backend BACKEND = {.tables = (const Route *const[]){ROUTES, NULL}};

Test(route, the_first_row_with_the_operation_serves_and_the_path_is_canonical)
{
    static const struct {
        Operation operation;
        int row;
        const char *path;
        const char *canonical;
        const char *captured;
    } CASES[] = {
        {OP_READ, 0, "mounts/a/tune/tune", "mounts/a/tune/tune", "a/tune"},
        {OP_DELETE, 1, "mounts/a/tune", "mounts/a/tune", "a/tune"},
        {OP_READ, 1, "mounts/a/b/", "mounts/a/b", "a/b"},
        {OP_READ, 0, "mounts/a/tune/", "mounts/a/tune", "a"},
        {OP_READ, 2, "acl/ Users/ADMIN ", "acl/users/admin", "users/admin"},
        {OP_LIST, 3, "acl/Users/", "acl/users/", "users"},
        {OP_LIST, 3, "acl/", "acl/", ""},
        {OP_READ, 4, "role/a.b-c", "role/a.b-c", "a.b-c"},
    };
    SCOPED(arena_free) Arena *arena = test_arena();
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        const RouteMatch match = route_match(arena, &BACKEND, CASES[i].operation, str_of(CASES[i].path));
        cr_assert_eq(match.route, &ROUTES[CASES[i].row], "%s", CASES[i].path);
        assert_str(match.path, CASES[i].canonical);
        assert_str(json_as_str(match.captured->members[0].value), CASES[i].captured);
    }
    static const char *const UNKNOWN[] = {"", "mounts", "mounts/", "role/a/b", "role/-a", "role/a b", "aclx"};
    for (size_t i = 0; i < COUNT_OF(UNKNOWN); i++)
        cr_assert_null(route_match(arena, &BACKEND, OP_READ, str_of(UNKNOWN[i])).other, "%s", UNKNOWN[i]);
    const RouteMatch unsupported = route_match(arena, &BACKEND, OP_UPDATE, STR("role/a"));
    cr_assert(unsupported.route == NULL && unsupported.other == &ROUTES[4]);
}

Test(route, fields_are_converted_leniently_and_refused_without_their_value)
{
    static const struct {
        FieldType type;
        const char *sent;
        const char *converted; /* NULL if it is refused */
    } CASES[] = {
        {FIELD_STRING, "41", "\"41\""},
        {FIELD_STRING, "[\"MARKER\"]", NULL},
        {FIELD_BOOL, "\"T\"", "true"},
        {FIELD_BOOL, "\"MARKER\"", NULL},
        {FIELD_INT, "\"0x10\"", "16"},
        {FIELD_INT, "\"\"", "0"},
        {FIELD_INT, "1.5", NULL},
        {FIELD_INT, "\"1\\u0000MARKER\"", NULL},
        {FIELD_INT, "9223372036854775808", NULL},
        {FIELD_DURATION, "\"1h\"", "3600"},
        {FIELD_DURATION, "-1", NULL},
        {FIELD_DURATION, "\"MARKER\"", NULL},
        {FIELD_SIGNED_DURATION, "-1", "-1"},
        {FIELD_STRINGS, "\"a, b\"", "[\"a\",\"b\"]"},
        {FIELD_STRINGS, "[{\"MARKER\":1}]", NULL},
        {FIELD_STRING_LIST, "\"a, b\"", "[\"a, b\"]"},
        {FIELD_INTS, "\"1, 2\"", "[1,2]"},
        {FIELD_OBJECT, "[{\"a\":1},{\"a\":2}]", "{\"a\":2}"},
        {FIELD_OBJECT, "\"MARKER\"", NULL},
        {FIELD_STRING_MAP, "[\"a=b=c\"]", "{\"a\":\"b=c\"}"},
        {FIELD_STRING_MAP, "{\"a\":1}", "{\"a\":\"1\"}"},
        {FIELD_STRING_MAP, "\"MARKER\"", NULL},
    };
    SCOPED(arena_free) Arena *arena = test_arena();
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        const Json *value = NULL;
        assert_ok(json_parse(arena, str_of(CASES[i].sent), NULL, &value));
        const Result result = field_convert(arena, &(Field){"f", CASES[i].type}, value, &value);
        if (CASES[i].converted != NULL) {
            assert_ok(result);
            assert_str(json_to_text(arena, value), CASES[i].converted);
        } else {
            assert_fails(result, ERR_INVALID);
            cr_assert_eq(str_find(str_of(error_message()), STR("MARKER")), STR_NOT_FOUND);
        }
    }
}
