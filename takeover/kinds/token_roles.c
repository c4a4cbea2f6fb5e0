/* The token store's roles. */
#include "auth/token/roles.h"
#include "takeover/kinds/kinds.h"
#include "takeover/kinds/role_members.h"

#define ROLE_ROWS "sys/token/roles/"
#define ROLE_PATH "auth/token/roles/"

static const Member POLICY_LISTS[] = {
    {"allowed_policies", MEMBER_STRINGS},
    {"allowed_policies_glob", MEMBER_STRINGS},
    {"disallowed_policies", MEMBER_STRINGS},
    {"disallowed_policies_glob", MEMBER_STRINGS},
    {0},
};

static const Member SETTINGS[] = {
    {"allowed_entity_aliases", MEMBER_STRINGS},
    {"orphan", MEMBER_BOOL},
    {"renewable", MEMBER_BOOL},
    {"path_suffix", MEMBER_TEXT},
    {"token_bound_cidrs", MEMBER_STRINGS},
    {"token_explicit_max_ttl", MEMBER_DURATION},
    {"token_no_default_policy", MEMBER_BOOL},
    {"token_num_uses", MEMBER_INT},
    {"token_period", MEMBER_DURATION},
    {"token_type", MEMBER_TOKEN_TYPE},
    {0},
};

/* Each is that of a setting, without `token_`. */
static const Member OLDER_SETTINGS[] = {
    {"bound_cidrs", MEMBER_STRINGS},
    {"explicit_max_ttl", MEMBER_DURATION},
    {"period", MEMBER_DURATION},
    {0},
};

static RESULT read_role(Item *item, const Json **out)
{
    Arena *arena = item->arena;
    item->path = str_concat(arena, STR(ROLE_PATH), item->name);
    const Json *row = NULL;
    GUARD(item_json(item, &row));
    Json *document = json_new_object(arena);
    for (const Member *list = POLICY_LISTS; list->name != NULL; list++)
        json_set(document, list->name, json_new_array(arena));
    json_set(document, "allowed_entity_aliases", NULL);
    GUARD(members_from_openbao(arena, POLICY_LISTS, row, document));
    GUARD(members_from_openbao(arena, SETTINGS, row, document));
    if (json_get_int(row, "token_type") == 0)
        json_set_str(document, "token_type", STR("default-service"));

    Json *older = json_new_object(arena);
    GUARD(members_from_openbao(arena, OLDER_SETTINGS, row, older));
    JSON_EACH_MEMBER (member, older) {
        const Str current = str_concat(arena, STR("token_"), member->key);
        if (!member_is_set(member->value))
            continue;
        json_set_key(document, member->key, member->value);
        if (!member_is_set(json_get_key(document, current)))
            json_set_key(document, current, member->value);
    }
    *out = document;
    return OK;
}

static RESULT convert(Item *item)
{
    const Json *document = NULL;
    GUARD(read_role(item, &document));
    return token_role_put(item->txn, item->ns, item->name, document);
}

static RESULT verify(Item *item)
{
    const Json *document = NULL;
    const TokenRole *role = NULL;
    GUARD(read_role(item, &document));
    GUARD(token_role_get(item->txn, item->ns, item->name, &role));
    return item_expect("the role", document, role != NULL ? role->document : NULL);
}

static RESULT remove_role(Item *item)
{
    return token_role_delete(item->txn, item->ns, item->name);
}

static RESULT write_if_new(Item *item, UNUSED void *context)
{
    item->path = str_concat(item->arena, STR(ROLE_PATH), item->name);
    const Str name = str_concat(item->arena, STR(ROLE_ROWS), item->name);
    bool has_row = false;
    const TokenRole *role = NULL;
    GUARD(item_has_row(item, name, &has_row));
    GUARD(token_role_get(item->txn, item->ns, item->name, &role));
    if (has_row || role == NULL)
        return OK;
    Json *row = json_new_object(item->arena);
    json_set_str(row, "name", item->name);
    members_to_openbao(item->arena, POLICY_LISTS, role->document, row);
    members_to_openbao(item->arena, SETTINGS, role->document, row);
    members_to_openbao(item->arena, OLDER_SETTINGS, role->document, row);
    return item_write_json(item, name, row);
}

static RESULT write_new(Item *scope)
{
    return item_each_record(scope, token_roles_view(scope->txn, scope->ns), STR_EMPTY, write_if_new, NULL);
}

const Kind TOKEN_ROLE_KIND = {
    .name = "token roles",
    .rows = ROLE_ROWS,
    .convert = convert,
    .verify = verify,
    .remove = remove_role,
    .write_new = write_new,
};
