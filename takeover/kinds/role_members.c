#include "takeover/kinds/role_members.h"

#include "auth/token_role_fields.h"
#include "base/json/numbers.h"

/* By OpenBao's number. */
static const char *const TOKEN_TYPES[] = {"default", "service", "batch", "default-service", "default-batch"};

static const JsonKind KIND_IN_ROW[] = {
    [MEMBER_TEXT] = JSON_STRING,       [MEMBER_BOOL] = JSON_BOOL,     [MEMBER_INT] = JSON_NUMBER,
    [MEMBER_STRINGS] = JSON_ARRAY,     [MEMBER_OBJECT] = JSON_OBJECT, [MEMBER_DURATION] = JSON_NUMBER,
    [MEMBER_TOKEN_TYPE] = JSON_NUMBER,
};

static const Member TOKEN_MEMBERS[] = {
    {"token_bound_cidrs", MEMBER_STRINGS},
    {"token_explicit_max_ttl", MEMBER_DURATION},
    {"token_max_ttl", MEMBER_DURATION},
    {"token_no_default_policy", MEMBER_BOOL},
    {"token_num_uses", MEMBER_INT},
    {"token_period", MEMBER_DURATION},
    {"token_policies", MEMBER_STRINGS},
    {"token_strictly_bind_ip", MEMBER_BOOL},
    {"token_ttl", MEMBER_DURATION},
    {"token_type", MEMBER_TOKEN_TYPE},
    {0},
};

/* Each is that of a member above, without `token_`. */
static const Member OLDER_MEMBERS[] = {
    {"bound_cidrs", MEMBER_STRINGS},
    {"max_ttl", MEMBER_DURATION},
    {"num_uses", MEMBER_INT},
    {"period", MEMBER_DURATION},
    {"policies", MEMBER_STRINGS},
    {"ttl", MEMBER_DURATION},
    {0},
};

bool member_is_set(const Json *value)
{
    return json_count(value) > 0 || json_as_int(value) != 0 || json_as_bool(value) || json_as_str(value).len > 0;
}

static bool has_type(Arena *arena, const Json *value, MemberType type)
{
    int64_t number = 0;
    if (value->kind != KIND_IN_ROW[type] || (value->kind == JSON_NUMBER && !json_to_int(value, &number)))
        return false;
    if (type == MEMBER_STRINGS)
        return json_as_strings(arena, value).count == json_count(value);
    return type != MEMBER_TOKEN_TYPE || (number >= 0 && number < (int64_t)COUNT_OF(TOKEN_TYPES));
}

Result members_from_openbao(Arena *arena, const Member *members, const Json *row, Json *document)
{
    for (const Member *member = members; member->name != NULL; member++) {
        const Json *value = json_get(row, member->name);
        if (json_kind(value) == JSON_NULL)
            continue;
        ENSURE(has_type(arena, value, member->type), ERR_INVALID, "its %s is malformed", member->name);
        if (member->type == MEMBER_DURATION)
            value = json_new_int(arena, json_as_int(value) / SECOND);
        else if (member->type == MEMBER_TOKEN_TYPE)
            value = json_new_str(arena, str_of(TOKEN_TYPES[json_as_int(value)]));
        json_set(document, member->name, value);
    }
    return OK;
}

static int64_t token_type_number(Str name)
{
    for (size_t i = 0; i < COUNT_OF(TOKEN_TYPES); i++) {
        if (str_is(name, TOKEN_TYPES[i]))
            return (int64_t)i;
    }
    return 0;
}

void members_to_openbao(Arena *arena, const Member *members, const Json *document, Json *row)
{
    for (const Member *member = members; member->name != NULL; member++) {
        const Json *value = json_get(document, member->name);
        if (json_kind(value) == JSON_NULL)
            json_remove(row, str_of(member->name));
        else if (member->type == MEMBER_DURATION)
            json_set(row, member->name, json_new_int(arena, json_get_seconds(document, member->name)));
        else if (member->type == MEMBER_TOKEN_TYPE)
            json_set(row, member->name, json_new_int(arena, token_type_number(json_as_str(value))));
        else
            json_set(row, member->name, value);
    }
}

static Str current_name(Arena *arena, Str older_name)
{
    return str_concat(arena, STR("token_"), older_name);
}

Result token_members_from_openbao(Arena *arena, const Json *row, Json *document)
{
    Json *older = json_new_object(arena);
    GUARD(members_from_openbao(arena, TOKEN_MEMBERS, row, document));
    GUARD(members_from_openbao(arena, OLDER_MEMBERS, row, older));
    StrList older_names = {0};
    JSON_EACH_MEMBER (member, older) {
        if (!member_is_set(member->value))
            continue;
        strlist_add(arena, &older_names, member->key);
        const Str current = current_name(arena, member->key);
        if (!member_is_set(json_get_key(document, current)))
            json_set_key(document, current, member->value);
    }
    if (older_names.count > 0)
        json_set_strings(document, TOKEN_OLDER_NAMES, older_names);
    return OK;
}

Result token_members_to_openbao(const Item *item, const Json *document, Json *row)
{
    Arena *arena = item->arena;
    if (json_get_bool(document, "token_strictly_bind_ip"))
        GUARD(item_require_openbao(item, 0, "token_strictly_bind_ip"));
    Json *older = json_new_object(arena);
    const StrList older_names = json_get_strings(arena, document, TOKEN_OLDER_NAMES);
    STRLIST_EACH (name, older_names)
        json_set_key(older, *name, json_get_key(document, current_name(arena, *name)));
    members_to_openbao(arena, TOKEN_MEMBERS, document, row);
    members_to_openbao(arena, OLDER_MEMBERS, older, row);
    return OK;
}
