#include "auth/jwt/cel_program.h"

#include "auth/token_role_fields.h"
#include "policy/policy_names.h"

/* The fields that are read come first in each table. A program may set the others, as it may in OpenBao, but they are
 * the server's to decide and have no effect. */

enum {
    ALIAS_NAME,
    ALIAS_METADATA
};

static const CelField ALIAS_FIELDS[] = {
    [ALIAS_NAME] = {"name", &CEL_STRING_TYPE}, [ALIAS_METADATA] = {"metadata", &CEL_STRING_MAP_TYPE},
    {"custom_metadata", &CEL_STRING_MAP_TYPE}, {"mount_type", &CEL_STRING_TYPE},
    {"mount_accessor", &CEL_STRING_TYPE},      {"ID", &CEL_STRING_TYPE},
    {"namespace_id", &CEL_STRING_TYPE},        {"local", &CEL_BOOL_TYPE},
};
static const CelType ALIAS = CEL_MESSAGE_OF("logical.Alias", ALIAS_FIELDS);
static const CelType ALIASES = CEL_LIST_OF(&ALIAS);

enum {
    LEASE_TTL,
    LEASE_MAX_TTL,
    LEASE_RENEWABLE
};

static const CelField LEASE_FIELDS[] = {
    [LEASE_TTL] = {"TTL", &CEL_INT_TYPE},
    [LEASE_MAX_TTL] = {"MaxTTL", &CEL_INT_TYPE},
    [LEASE_RENEWABLE] = {"renewable", &CEL_BOOL_TYPE},
    {"increment", &CEL_INT_TYPE},
    {"issue_time", &CEL_TIMESTAMP_TYPE},
};
static const CelType LEASE = CEL_MESSAGE_OF("pb.LeaseOptions", LEASE_FIELDS);

enum {
    AUTH_DISPLAY_NAME,
    AUTH_POLICIES,
    AUTH_NO_DEFAULT_POLICY,
    AUTH_METADATA,
    AUTH_ALIAS,
    AUTH_GROUP_ALIASES,
    AUTH_LEASE,
    AUTH_PERIOD,
    AUTH_EXPLICIT_MAX_TTL,
    AUTH_NUM_USES,
    AUTH_BOUND_CIDRS,
    AUTH_TOKEN_TYPE,
    AUTH_ENTITY_ID,
};

static const CelField AUTH_FIELDS[] = {
    [AUTH_DISPLAY_NAME] = {"display_name", &CEL_STRING_TYPE},
    [AUTH_POLICIES] = {"policies", &CEL_STRING_LIST_TYPE},
    [AUTH_NO_DEFAULT_POLICY] = {"no_default_policy", &CEL_BOOL_TYPE},
    [AUTH_METADATA] = {"metadata", &CEL_STRING_MAP_TYPE},
    [AUTH_ALIAS] = {"alias", &ALIAS},
    [AUTH_GROUP_ALIASES] = {"group_aliases", &ALIASES},
    [AUTH_LEASE] = {"lease_options", &LEASE},
    [AUTH_PERIOD] = {"period", &CEL_INT_TYPE},
    [AUTH_EXPLICIT_MAX_TTL] = {"explicit_max_ttl", &CEL_INT_TYPE},
    [AUTH_NUM_USES] = {"num_uses", &CEL_INT_TYPE},
    [AUTH_BOUND_CIDRS] = {"bound_cidrs", &CEL_STRING_LIST_TYPE},
    [AUTH_TOKEN_TYPE] = {"token_type", &CEL_UINT32_TYPE},
    [AUTH_ENTITY_ID] = {"entity_id", &CEL_STRING_TYPE},
    {"internal_data", &CEL_STRING_TYPE},
    {"client_token", &CEL_STRING_TYPE},
    {"accessor", &CEL_STRING_TYPE},
    {"token_policies", &CEL_STRING_LIST_TYPE},
    {"identity_policies", &CEL_STRING_LIST_TYPE},
};
static const CelType AUTH = CEL_MESSAGE_OF("pb.Auth", AUTH_FIELDS);

/* By the number in `token_type`. The last two are `default-service` and `default-batch`. */
static const TokenType TOKEN_TYPES[] = {TOKEN_TYPE_DEFAULT, TOKEN_TYPE_SERVICE, TOKEN_TYPE_BATCH, TOKEN_TYPE_SERVICE,
                                        TOKEN_TYPE_BATCH};

enum {
    INPUT_CLAIMS,
    INPUT_NOW,
    INPUT_OPERATION
};

static const CelField INPUTS[] = {
    [INPUT_CLAIMS] = {"claims", &CEL_OBJECT_TYPE},
    [INPUT_NOW] = {"now", &CEL_TIMESTAMP_TYPE},
    [INPUT_OPERATION] = {"operation", &CEL_STRING_TYPE},
};
static const CelType *const MESSAGES[] = {&AUTH, &ALIAS, &LEASE};

const CelEnvironment LOGIN_ENVIRONMENT = {INPUTS, COUNT_OF(INPUTS), MESSAGES, COUNT_OF(MESSAGES)};

Result login_program_run(const Request *request, const CelProgram *program, const Json *claims, CelValue *out)
{
    CelValue inputs[COUNT_OF(INPUTS)] = {
        [INPUT_NOW] = cel_from_time(request->now),
        [INPUT_OPERATION] = cel_string(str_of(operation_name(request->operation))),
    };
    GUARD(cel_from_json(request->arena, claims, &inputs[INPUT_CLAIMS]));
    const CelVariable *variable = NULL;
    const Result result = cel_run(request->arena, program, inputs, out, &variable);
    if (failed(result) && variable != NULL)
        return error_context(result, "failed to evaluate variables: %.*s", STR_ARG(variable->name));
    return error_context(result, "failed to evaluate expression");
}

bool login_program_grants(CelValue result)
{
    return result.kind == CEL_MESSAGE && result.message.type == &AUTH;
}

static StrList strings_of(Arena *arena, CelValue list)
{
    StrList strings = {0};
    for (size_t i = 0; i < list.list.count; i++)
        strlist_add(arena, &strings, list.list.items[i].text);
    return strings;
}

static const Json *object_of(Arena *arena, CelValue map)
{
    Json *object = map.map.count > 0 ? json_new_object(arena) : NULL;
    for (size_t i = 0; i < map.map.count; i++)
        json_append(object, map.map.entries[i].key.text, json_new_str(arena, map.map.entries[i].value.text));
    return object;
}

static RESULT convert_aliases(Arena *arena, CelValue auth, Login *login)
{
    const CelValue alias = cel_field(auth, AUTH_ALIAS);
    login->alias_name = cel_field(alias, ALIAS_NAME).text;
    login->alias_metadata = object_of(arena, cel_field(alias, ALIAS_METADATA));
    ENSURE(alias.kind == CEL_NULL || login->alias_name.len > 0, ERR_INVALID, "missing name in alias");
    ENSURE(alias.kind != CEL_NULL || cel_field(auth, AUTH_ENTITY_ID).text.len == 0, ERR_INVALID,
           "entity_id is not supported: name the entity with an alias");

    const CelValue groups = cel_field(auth, AUTH_GROUP_ALIASES);
    for (size_t i = 0; i < groups.list.count; i++) {
        const Str name = cel_field(groups.list.items[i], ALIAS_NAME).text;
        if (name.len > 0)
            strlist_add(arena, &login->group_aliases, name);
    }
    return OK;
}

/* An empty claim must not turn `claims.team + "/admin"` into `admin`. */
static StrList policies_of(Arena *arena, CelValue list)
{
    const StrList computed = strings_of(arena, list);
    StrList whole = {0};
    STRLIST_EACH (name, computed) {
        if (policy_name_empty_segments(*name) == 0)
            strlist_add(arena, &whole, *name);
    }
    return whole;
}

Result login_program_convert(Arena *arena, CelValue result, Login *out)
{
    const CelValue lease = cel_field(result, AUTH_LEASE);
    const uint64_t token_type = cel_field(result, AUTH_TOKEN_TYPE).natural;
    ENSURE(token_type < COUNT_OF(TOKEN_TYPES), ERR_INVALID, "token_type must be from 0 to 4");
    *out = (Login){
        .display_name = cel_field(result, AUTH_DISPLAY_NAME).text,
        .policies = policies_of(arena, cel_field(result, AUTH_POLICIES)),
        .no_default_policy = cel_field(result, AUTH_NO_DEFAULT_POLICY).truth,
        .metadata = object_of(arena, cel_field(result, AUTH_METADATA)),
        .token_type = TOKEN_TYPES[token_type],
        .renewable = cel_field(lease, LEASE_RENEWABLE).truth,
        .ttl = cel_field(lease, LEASE_TTL).integer,
        .max_ttl = cel_field(lease, LEASE_MAX_TTL).integer,
        .explicit_max_ttl = cel_field(result, AUTH_EXPLICIT_MAX_TTL).integer,
        .period = cel_field(result, AUTH_PERIOD).integer,
        .num_uses = cel_field(result, AUTH_NUM_USES).integer,
    };
    /* A program that subtracts its way below zero means "no time left", which must not turn into "no limit". */
    ENSURE(out->ttl >= 0 && out->max_ttl >= 0 && out->explicit_max_ttl >= 0 && out->period >= 0 && out->num_uses >= 0,
           ERR_INVALID, "a lifetime or the number of uses is negative");
    GUARD(token_cidrs_clean(arena, "bound_cidrs", strings_of(arena, cel_field(result, AUTH_BOUND_CIDRS)),
                            &out->bound_cidrs));
    return convert_aliases(arena, result, out);
}
