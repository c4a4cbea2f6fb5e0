#include "auth/jwt/cel_role.h"

#include "auth/jwt/cel_program.h"

static const Field NAME_FIELD[] = {
    {"name", FIELD_STRING, "The role's name.", FIELD_NAME | FIELD_LOWERCASE},
    {0},
};

static const Field SETTINGS[] = {
    {"cel_program", FIELD_OBJECT, "`variables`, a list of `name` and `expression`, and the main `expression`.",
     FIELD_REQUIRED},
    {"message", FIELD_STRING, "Added to the refusal when the program gives `false`."},
    {"bound_audiences", FIELD_STRINGS, "The `aud` claim must hold one of these; if empty, that is up to the program."},
    CLAIM_LEEWAY_FIELDS,
    {0},
};

/* Compiling */

static RESULT compile_variable(Arena *arena, const Json *variable, size_t index, CelVariable *out)
{
    out->name = str_copy(arena, json_get_str(variable, "name"));
    const Str text = json_get_str(variable, "expression");
    return error_context(cel_compile_shared(arena, &LOGIN_ENVIRONMENT, text, &out->expression),
                         "invalid CEL syntax for variable[%zu]", index);
}

static RESULT compile_program(Arena *arena, const Json *program, const CelProgram **out)
{
    const Json *listed = json_get(program, "variables");
    const size_t count = json_count(listed);
    ENSURE(count <= CEL_MAX_VARIABLES, ERR_INVALID, "cel_program has more than %d variables", CEL_MAX_VARIABLES);
    size_t length = json_get_str(program, "expression").len;
    JSON_EACH_ITEM (variable, listed)
        length += json_get_str(variable, "expression").len;
    ENSURE(length <= CEL_MAX_PROGRAM_LENGTH, ERR_INVALID, "cel_program has more than %d bytes of expressions",
           CEL_MAX_PROGRAM_LENGTH);
    SCOPED(arena_free) Arena *scratch = arena_new(count * sizeof(CelVariable));
    ENSURE_ALLOCATED(scratch);
    CelVariable *variables = ARENA_ARRAY(scratch, CelVariable, count);
    ENSURE_ALLOCATED(variables);
    for (size_t i = 0; i < count; i++)
        GUARD(compile_variable(arena, json_at(listed, i), i, &variables[i]));

    const CelExpression *main_expression = NULL;
    const Str text = json_get_str(program, "expression");
    GUARD(error_context(cel_compile_shared(arena, &LOGIN_ENVIRONMENT, text, &main_expression),
                        "invalid CEL syntax for main expression"));
    return cel_program_new(arena, variables, count, main_expression, out);
}

static RESULT decode_role(Arena *arena, const Json *document, const void **out)
{
    CelRole *role = ARENA_NEW(arena, CelRole);
    ENSURE_ALLOCATED(role);
    Json *settings = json_new_object(arena);
    JSON_EACH_MEMBER (member, document) {
        if (!str_is(member->key, "cel_program"))
            json_append(settings, str_copy(arena, member->key), json_clone(arena, member->value));
    }
    *role = (CelRole){.settings = settings, .rules = claim_rules_of_role(arena, settings)};
    *out = role;
    return compile_program(arena, json_get(document, "cel_program"), &role->program);
}

const RoleKind CEL_ROLES = {
    STR_INIT("cel/role/"),
    "CEL role",
    "cel_role",
    {.decode = decode_role, .flat = true, .drops_document = true},
};

const Json *cel_role_document(Arena *arena, const CelRole *role)
{
    Json *document = json_copy_object(arena, role->settings);
    json_set(document, "cel_program", cel_program_source(arena, role->program));
    return document;
}

/* Bringing a program as it was sent into the form that is stored */

static const Json *member_in_any_case(const Json *object, const char *name)
{
    JSON_EACH_MEMBER (member, object) {
        if (str_eq_fold(member->key, str_of(name)) && json_kind(member->value) != JSON_NULL)
            return member->value;
    }
    return NULL;
}

static RESULT copy_text(Arena *arena, const Json *from, const char *name, Json *to)
{
    const Json *value = member_in_any_case(from, name);
    const Json *text = json_new_str(arena, STR_EMPTY);
    if (value != NULL)
        GUARD(field_convert(arena, &(Field){name, FIELD_STRING}, value, &text));
    json_set(to, name, text);
    return OK;
}

static RESULT clean_program(Arena *arena, const Json *sent, Json *program)
{
    const Json *listed = member_in_any_case(sent, "variables");
    ENSURE(listed == NULL || listed->kind == JSON_ARRAY, ERR_INVALID, "'variables' must be a list");
    Json *variables = json_new_array(arena);
    JSON_EACH_ITEM (item, listed) {
        ENSURE(item->kind == JSON_OBJECT, ERR_INVALID, "each variable must be an object");
        Json *variable = json_new_object(arena);
        GUARD(copy_text(arena, item, "name", variable));
        GUARD(copy_text(arena, item, "expression", variable));
        json_push(variables, variable);
    }
    if (json_count(variables) > 0)
        json_set(program, "variables", variables);
    return copy_text(arena, sent, "expression", program);
}

/* Routes */

static void show_role(const Request *request, const Json *document, Response *response)
{
    Json *data = response_data(request, response);
    fields_show(request->arena, SETTINGS, document, data);
    json_set_str(data, "name", field_str(request, "name"));
}

static RESULT store_role(const Request *request, Json *document, Response *response)
{
    Arena *arena = request->arena;
    GUARD(txn_require_blocking(request->txn));
    const Json *sent = json_get(document, "cel_program");
    ENSURE(sent != NULL, ERR_INVALID, "missing required field 'cel_program'");
    Json *cleaned = json_set_object(document, "cel_program");
    GUARD(error_context(clean_program(arena, sent, cleaned), "failed to decode 'cel_program'"));
    ENSURE(json_get_str(cleaned, "expression").len > 0, ERR_INVALID, "cel_program.expression cannot be empty");

    const CelProgram *program = NULL;
    GUARD(error_wrapped(compile_program(arena, cleaned, &program)));
    GUARD(error_wrapped(error_context(cel_check(arena, program), "error type-checking CEL MainProgram")));
    show_role(request, document, response);
    return role_store_put(request, &CEL_ROLES, document);
}

static RESULT write_role(Request *request, Response *response)
{
    Json *document = json_new_object(request->arena);
    json_set_int(document, "clock_skew_leeway", DEFAULT_CLOCK_SKEW_LEEWAY);
    json_set_int(document, "expiration_leeway", DEFAULT_LIFETIME_LEEWAY);
    json_set_int(document, "not_before_leeway", DEFAULT_LIFETIME_LEEWAY);
    fields_store(request, SETTINGS, document);
    return store_role(request, document, response);
}

/* A merge patch: what is left out stays, and null empties a field, but leaves a leeway as it is. */
static RESULT patch_role(Request *request, Response *response)
{
    Arena *arena = request->arena;
    const CelRole *role = NULL;
    GUARD(ROLE_STORE_GET(request, &CEL_ROLES, field_str(request, "name"), &role));
    ENSURE(role != NULL, ERR_INVALID, "Unable to fetch cel role entry to patch");
    Json *patch = json_new_object(arena);
    for (const Field *field = SETTINGS; field->name != NULL; field++) {
        const bool can_be_null = field->type != FIELD_SIGNED_DURATION;
        if (field_has(request, field->name) || (can_be_null && json_get(request->data, field->name) != NULL))
            json_set(patch, field->name, field_get(request, field->name));
    }
    const Json *patched = json_merge_patch(arena, cel_role_document(arena, role), patch);
    return store_role(request, json_copy_object(arena, patched), response);
}

static RESULT read_role(Request *request, Response *response)
{
    const CelRole *role = NULL;
    GUARD(ROLE_STORE_GET(request, &CEL_ROLES, field_str(request, "name"), &role));
    if (role != NULL)
        show_role(request, cel_role_document(request->arena, role), response);
    return OK;
}

static RESULT delete_role(Request *request, UNUSED Response *response)
{
    return role_store_delete(request, &CEL_ROLES);
}

static RESULT list_roles(Request *request, Response *response)
{
    return role_store_list(request, &CEL_ROLES, response);
}

const Route CEL_ROLE_ROUTES[] = {
    {"cel/role", "The names of the CEL roles.", .fields = PAGE_FIELDS, .list = list_roles},
    {
        "cel/role/{name}",
        "A CEL role: a program that turns a token's claims into a login or a refusal.",
        .fields = NAME_FIELD,
        .more_fields = SETTINGS,
        .read = read_role,
        .write = write_role,
        .patch = patch_role,
        .remove = delete_role,
    },
    {0},
};
