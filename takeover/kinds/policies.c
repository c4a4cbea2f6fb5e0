/*
 * ACL policies. OpenBao stores `default` and `response-wrapping` in every namespace. Coffer has them built in, and
 * stores `default` only where it has been changed.
 */
#include "api/records/areas.h"
#include "base/hcl/hcl.h"
#include "policy/builtin_policies.h"
#include "policy/policy_names.h"
#include "takeover/format/go_json.h"
#include "takeover/kinds/kinds.h"

#define POLICY_ROWS "sys/policy/"
#define API_PATH STR("sys/policies/acl/")
#define TYPE_ACL 0
#define ROW_FORMAT 2 /* servers before 2.6 have it in every row */

static RESULT path_blocks(Arena *arena, Str text, const Json **rules, HclBlocks *blocks)
{
    const HclValue *document = NULL;
    GUARD(hcl_parse(arena, text, &document));
    *rules = hcl_to_json(arena, document);
    return hcl_blocks(arena, document, "path", 1, blocks);
}

/* Whether the policy is `default` as OpenBao first wrote it, with the built-in rules under other comments. */
static RESULT find_if_untouched_default(Arena *arena, Str name, const Policy *policy, bool *out)
{
    *out = false;
    if (!str_is(name, DEFAULT_POLICY) || policy->version > 1 || policy->expires_at != NEVER || policy->cas_required ||
        policy->allowance.slashes || policy->allowance.wildcards)
        return OK;
    const Policy *built_in = NULL;
    const Json *rules[2] = {0};
    HclBlocks blocks[2] = {0};
    GUARD(policy_builtin(name, &built_in));
    GUARD(path_blocks(arena, policy->text, &rules[0], &blocks[0]));
    GUARD(path_blocks(arena, built_in->text, &rules[1], &blocks[1]));
    *out = blocks[0].count == blocks[1].count && json_same(rules[0], rules[1]);
    return arena_check(arena);
}

static RESULT read_policy(Item *item, Policy *out, bool *is_built_in)
{
    item->path = str_concat(item->arena, API_PATH, item->name);
    const Json *row = NULL;
    GUARD(item_json(item, &row));
    ENSURE(json_get_int(row, "Type") == TYPE_ACL && json_get(row, "Raw") != NULL, ERR_INVALID,
           "it is not an ACL policy");
    *out = (Policy){
        .text = json_get_str(row, "Raw"),
        .version = json_get_int(row, "DataVersion"),
        .cas_required = json_get_bool(row, "CASRequired"),
        .allowance.slashes = json_get_bool(row, "AllowSlashesInIdentityTemplates"),
        .allowance.wildcards = json_get_bool(row, "AllowWildcardsInIdentityTemplates"),
    };
    GUARD(go_json_get_time(row, "Modified", &out->modified_at));
    GUARD(go_json_get_time(row, "Expiration", &out->expires_at));
    if (out->expires_at == 0)
        out->expires_at = NEVER;
    *is_built_in = str_is(item->name, WRAPPING_POLICY);
    return *is_built_in ? OK : find_if_untouched_default(item->arena, item->name, out, is_built_in);
}

static const Json *row_of(Arena *arena, const Policy *policy)
{
    Json *row = json_new_object(arena);
    json_set_int(row, "Version", ROW_FORMAT);
    json_set_int(row, "Type", TYPE_ACL);
    json_set_str(row, "Raw", policy->text);
    json_set_bool(row, "Templated", str_find(policy->text, STR("{{")) != STR_NOT_FOUND);
    json_set_int(row, "DataVersion", policy->version);
    json_set_bool(row, "CASRequired", policy->cas_required);
    json_set_bool(row, "AllowSlashesInIdentityTemplates", policy->allowance.slashes);
    json_set_bool(row, "AllowWildcardsInIdentityTemplates", policy->allowance.wildcards);
    go_json_set_time(arena, row, "Modified", policy->modified_at);
    go_json_set_time(arena, row, "Expiration", policy->expires_at != NEVER ? policy->expires_at : 0);
    return row;
}

static RESULT convert(Item *item)
{
    Policy policy;
    bool is_built_in = false;
    GUARD(read_policy(item, &policy, &is_built_in));
    return is_built_in ? OK : policy_put(item->txn, item->ns, item->name, &policy);
}

static RESULT verify(Item *item)
{
    Policy policy;
    bool is_built_in = false;
    const Policy *stored = NULL;
    GUARD(read_policy(item, &policy, &is_built_in));
    GUARD(policy_get_stored(item->txn, item->ns, item->name, &stored));
    if (stored == NULL) {
        ENSURE(is_built_in, ERR_INVALID, "the policy is absent");
        return OK;
    }
    return item_expect("the policy", row_of(item->arena, &policy), row_of(item->arena, stored));
}

static RESULT remove_policy(Item *item)
{
    return policy_delete_stored(item->txn, item->ns, item->name);
}

/* OpenBao could not parse such a policy, and would refuse every request of a token that has it. */
static RESULT check_capabilities(Arena *arena, Str text)
{
    const Json *rules = NULL;
    HclBlocks blocks = {0};
    GUARD(path_blocks(arena, text, &rules, &blocks));
    for (size_t i = 0; i < blocks.count; i++) {
        const StrList names = json_get_strings(arena, hcl_to_json(arena, blocks.items[i].body), "capabilities");
        STRLIST_EACH (name, names)
            ENSURE(capability_named(*name) != CAN_CHECK_EXISTENCE, ERR_INVALID,
                   "it has the capability \"exists\", which OpenBao lacks");
    }
    return arena_check(arena);
}

static RESULT write_new_policy(Item *item, UNUSED void *context)
{
    item->path = str_concat(item->arena, API_PATH, item->name);
    const Str row_name = str_concat(item->arena, STR(POLICY_ROWS), item->name);
    bool has_row = false;
    const Policy *policy = NULL;
    GUARD(item_has_row(item, row_name, &has_row));
    if (has_row)
        return OK;
    GUARD(policy_get_stored(item->txn, item->ns, item->name, &policy));
    GUARD(check_capabilities(item->arena, policy->text));
    if (policy->expires_at != NEVER)
        GUARD(item_require_openbao(item, 0, "policies that expire"));
    return item_write_json(item, row_name, row_of(item->arena, policy));
}

/* For a namespace that Coffer made. OpenBao insists on its own text of `response-wrapping`, so that is the root's. */
static RESULT write_built_in_policies(const Item *scope)
{
    Row row;
    GUARD(item_read(scope, STR(POLICY_ROWS WRAPPING_POLICY), &row));
    if (row.present)
        return OK;
    Item root;
    GUARD(item_in_namespace(scope, STR("root"), &root));
    GUARD(item_read(&root, STR(POLICY_ROWS WRAPPING_POLICY), &row));
    if (row.present)
        GUARD(item_write(scope, STR(POLICY_ROWS WRAPPING_POLICY), row.value));

    const Policy *policy = NULL;
    GUARD(policy_get_stored(scope->txn, scope->ns, STR(DEFAULT_POLICY), &policy));
    if (policy != NULL)
        return OK;
    GUARD(policy_builtin(STR(DEFAULT_POLICY), &policy));
    return item_write_json(scope, STR(POLICY_ROWS DEFAULT_POLICY), row_of(scope->arena, policy));
}

static RESULT write_new(Item *scope)
{
    GUARD(write_built_in_policies(scope));
    return item_each_record(scope, view_of_area(scope->txn, scope->ns, AREA_POLICIES), STR_EMPTY, write_new_policy,
                            NULL);
}

const Kind POLICY_KIND = {
    .name = "policies",
    .rows = POLICY_ROWS,
    .convert = convert,
    .verify = verify,
    .remove = remove_policy,
    .write_new = write_new,
};
