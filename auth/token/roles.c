#include "auth/token/roles.h"

#include <ctype.h>

#include "api/records/areas.h"
#include "auth/token/child_policies.h"
#include "auth/token/routes.h"
#include "auth/token_role_fields.h"
#include "base/json/numbers.h"
#include "policy/policy_names.h"

static const Field NAME_FIELD[] = {{"role_name", FIELD_STRING, "The role's name.", FIELD_NAME}, {0}};

static const Field ROLE_FIELDS[] = {
    {"allowed_policies", FIELD_STRINGS, "Policies that its tokens may carry, whether or not their creator does."},
    {"allowed_policies_glob", FIELD_STRINGS, "The same, as patterns with `*`."},
    {"disallowed_policies", FIELD_STRINGS, "Policies that its tokens never carry."},
    {"disallowed_policies_glob", FIELD_STRINGS, "The same, as patterns with `*`."},
    {"allowed_entity_aliases", FIELD_STRINGS, "Names, or patterns with `*`, that may be given as `entity_alias`."},
    {"orphan", FIELD_BOOL, "Makes tokens without a parent."},
    {"renewable", FIELD_BOOL, "Whether its tokens can be renewed. They can, by default."},
    {"path_suffix", FIELD_STRING, "Added to its tokens' path, so that they can be revoked by prefix."},
    {"token_bound_cidrs", FIELD_STRINGS, "Address ranges from which its tokens can be used."},
    {"token_explicit_max_ttl", FIELD_DURATION, "A lifetime that no renewal extends."},
    {"token_no_default_policy", FIELD_BOOL, "Leaves the `default` policy off its tokens."},
    {"token_num_uses", FIELD_INT, "The most requests that one of its tokens can make; 0 for any number."},
    {"token_period", FIELD_DURATION, "Makes its tokens renewable without end, by this much each time."},
    {"token_type", FIELD_STRING, "`service` or `batch`; with `default-` before it, the creator may choose."},
    {"period", FIELD_DURATION, "The older name of `token_period`.", FIELD_DEPRECATED},
    {"bound_cidrs", FIELD_STRINGS, "The older name of `token_bound_cidrs`.", FIELD_DEPRECATED},
    {"explicit_max_ttl", FIELD_DURATION, "The older name of `token_explicit_max_ttl`.", FIELD_DEPRECATED},
    {0},
};

static const char *const POLICY_LISTS[] = {"allowed_policies", "allowed_policies_glob", "disallowed_policies",
                                           "disallowed_policies_glob"};

static TokenRole role_of(Arena *arena, const Json *document)
{
    return (TokenRole){
        .document = document,
        .allowed_policies = policy_names_canonical(arena, json_get_strings(arena, document, "allowed_policies")),
        .allowed_policies_glob =
            policy_patterns_canonical(arena, json_get_strings(arena, document, "allowed_policies_glob")),
        .disallowed_policies = policy_names_canonical(arena, json_get_strings(arena, document, "disallowed_policies")),
        .disallowed_policies_glob =
            policy_patterns_canonical(arena, json_get_strings(arena, document, "disallowed_policies_glob")),
        .allowed_entity_aliases = json_get_strings(arena, document, "allowed_entity_aliases"),
        .bound_cidrs = json_get_strings(arena, document, "token_bound_cidrs"),
        .path_suffix = json_get_str(document, "path_suffix"),
        .type = json_get_str(document, "token_type"),
        .orphan = json_get_bool(document, "orphan"),
        .renewable = json_get_bool(document, "renewable"),
        .no_default_policy = json_get_bool(document, "token_no_default_policy"),
        .period = json_get_seconds(document, "token_period"),
        .explicit_max_ttl = json_get_seconds(document, "token_explicit_max_ttl"),
        .num_uses = json_get_int(document, "token_num_uses"),
    };
}

static RESULT decode_role(Arena *arena, const Json *document, const void **out)
{
    TokenRole *role = ARENA_NEW(arena, TokenRole);
    ENSURE_ALLOCATED(role);
    *role = role_of(arena, document);
    *out = role;
    return OK;
}

static const RecordType ROLE_RECORD = {.decode = decode_role, .flat = true};

View token_roles_view(Txn *txn, const Namespace *ns)
{
    return (View){.txn = txn, .ns = ns, .area = AREA_TOKENS, .prefix = STR("roles/")};
}

Result token_role_get(Txn *txn, const Namespace *ns, Str name, const TokenRole **out)
{
    return VIEW_GET(token_roles_view(txn, ns), &ROLE_RECORD, name, out);
}

Result token_role_put(Txn *txn, const Namespace *ns, Str name, const Json *document)
{
    return view_put(token_roles_view(txn, ns), &ROLE_RECORD, name, document);
}

Result token_role_delete(Txn *txn, const Namespace *ns, Str name)
{
    return view_delete(token_roles_view(txn, ns), &ROLE_RECORD, name);
}

static RESULT named_role(const Request *request, const TokenRole **out)
{
    return token_role_get(request->txn, request->ns, field_str(request, "role_name"), out);
}

static Json *new_role(Arena *arena)
{
    Json *document = json_new_object(arena);
    for (size_t i = 0; i < COUNT_OF(POLICY_LISTS); i++)
        json_set(document, POLICY_LISTS[i], json_new_array(arena));
    json_set(document, "allowed_entity_aliases", NULL);
    json_set_bool(document, "orphan", false);
    json_set_bool(document, "renewable", true);
    json_set_str(document, "path_suffix", STR_EMPTY);
    json_set_int(document, "token_explicit_max_ttl", 0);
    json_set_bool(document, "token_no_default_policy", false);
    json_set_int(document, "token_period", 0);
    json_set_str(document, "token_type", STR("default-service"));
    return document;
}

/* An older name stays in the document for as long as the value was last written under it. */
static void reconcile_older_names(const Request *request, Response *response, Json *document)
{
    for (const Field *older = ROLE_FIELDS; older->name != NULL; older++) {
        if ((older->flags & FIELD_DEPRECATED) == 0)
            continue;
        const char *current = str_format(request->arena, "token_%s", older->name).ptr;
        const bool has_older = field_has(request, older->name);
        const bool yields = has_older && json_kind(json_get(request->data, current)) == JSON_NULL;
        const bool has_current = field_has(request, current) && !yields;
        if (has_current)
            json_remove(document, str_of(older->name));
        else if (has_older)
            json_set(document, current, field_get(request, older->name));
        if (has_older && has_current)
            response_warn(request, response,
                          "Both '%s' and deprecated '%s' value supplied, ignoring the deprecated value", current,
                          older->name);
    }
}

static RESULT clean_lists(Arena *arena, Json *document)
{
    StrList names;
    for (size_t i = 0; i < COUNT_OF(POLICY_LISTS); i++) {
        GUARD(policy_names_clean(arena, json_get_strings(arena, document, POLICY_LISTS[i]), &names));
        const bool grants = str_starts(str_of(POLICY_LISTS[i]), STR("allowed"));
        json_set_strings(document, POLICY_LISTS[i], grants ? token_policy_set(arena, names, false) : names);
    }

    StrList aliases = {0};
    JSON_EACH_ITEM (alias, json_get(document, "allowed_entity_aliases"))
        strlist_add(arena, &aliases, str_lower(arena, json_as_str(alias)));
    strlist_sort_unique(&aliases);
    if (aliases.count > 0)
        json_set_strings(document, "allowed_entity_aliases", aliases);

    StrList cidrs;
    GUARD(
        token_cidrs_clean(arena, "token_bound_cidrs", json_get_strings(arena, document, "token_bound_cidrs"), &cidrs));
    json_set_strings(document, "token_bound_cidrs", cidrs);
    return OK;
}

static RESULT check_path_suffix(Str suffix)
{
    bool well_formed = suffix.len == 0 || suffix.len >= 3;
    for (size_t i = 0; i < suffix.len; i++) {
        const char c = suffix.ptr[i];
        const bool inside = i > 0 && i + 1 < suffix.len;
        well_formed &= isalnum((unsigned char)c) || c == '_' || (inside && (c == '-' || c == '.'));
    }
    ENSURE(well_formed, ERR_INVALID, "given role path suffix contains invalid characters; must match \\w[\\w-.]+\\w");
    ENSURE(str_find(suffix, STR("..")) == STR_NOT_FOUND, ERR_INVALID,
           "error registering path suffix: path cannot contain parent references");
    return OK;
}

static RESULT check_role(const TokenRole *role)
{
    GUARD(check_path_suffix(role->path_suffix));
    ENSURE(role->num_uses >= 0, ERR_INVALID, "error parsing role fields: 'token_num_uses' cannot be negative");
    const Str type = str_without_prefix(role->type, STR("default-"));
    ENSURE(str_is(type, "service") || str_is(type, "batch"), ERR_INVALID, "invalid 'token_type' value");
    const char *conflict = !role->orphan                 ? "non-orphan tokens"
                           : role->period != 0           ? "periodic tokens"
                           : role->renewable             ? "renewable tokens"
                           : role->explicit_max_ttl != 0 ? "tokens with an explicit max TTL"
                           : role->num_uses != 0         ? "tokens with limited use count"
                                                         : NULL;
    ENSURE(conflict == NULL || !str_is(role->type, "batch"), ERR_INVALID,
           "'token_type' cannot be 'batch' when role is set to generate %s", conflict);
    return OK;
}

static RESULT write_role(Request *request, Response *response)
{
    Arena *arena = request->arena;
    const TokenRole *stored;
    GUARD(named_role(request, &stored));
    Json *document = stored != NULL ? json_copy_object(arena, stored->document) : new_role(arena);
    fields_store(request, ROLE_FIELDS, document);
    reconcile_older_names(request, response, document);
    GUARD(clean_lists(arena, document));
    const TokenRole role = role_of(arena, document);
    GUARD(check_role(&role));

    const Duration limit = mount_max_ttl(txn_host(request->txn), request->mount);
    if (role.explicit_max_ttl > limit)
        response_warn(request, response,
                      "Given explicit max TTL of %lld is greater than system/mount allowed value of %lld seconds",
                      (long long)(role.explicit_max_ttl / SECOND), (long long)(limit / SECOND));
    return token_role_put(request->txn, request->ns, field_str(request, "role_name"), document);
}

static RESULT read_role(Request *request, Response *response)
{
    const TokenRole *role;
    GUARD(named_role(request, &role));
    if (role == NULL)
        return OK;
    Json *data = json_copy_object(request->arena, role->document);
    json_set_str(data, "name", field_str(request, "role_name"));
    json_set_int(data, "period", json_get_int(data, "period"));
    json_set_int(data, "explicit_max_ttl", json_get_int(data, "explicit_max_ttl"));
    if (role->num_uses == 0)
        json_remove(data, STR("token_num_uses"));
    if (role->bound_cidrs.count == 0) {
        json_remove(data, STR("token_bound_cidrs"));
        json_remove(data, STR("bound_cidrs"));
    } else if (json_get(data, "bound_cidrs") != NULL) {
        json_set_strings(data, "bound_cidrs", role->bound_cidrs);
    }
    response->data = data;
    return OK;
}

static RESULT delete_role(Request *request, UNUSED Response *response)
{
    return token_role_delete(request->txn, request->ns, field_str(request, "role_name"));
}

static RESULT role_exists(Request *request, bool *out)
{
    const TokenRole *role;
    GUARD(named_role(request, &role));
    *out = role != NULL;
    return OK;
}

static RESULT list_roles(Request *request, Response *response)
{
    StrList names;
    GUARD(view_list(token_roles_view(request->txn, request->ns), STR_EMPTY, &names));
    response_list(request, response, request_page(request, names), NULL);
    return OK;
}

const Route TOKEN_ROLE_ROUTES[] = {
    {"roles", "Lists the token roles.", 0, PAGE_FIELDS, .list = list_roles},
    {"roles/{role_name}", "A role, which sets what the tokens created against it may be.", 0, NAME_FIELD, ROLE_FIELDS,
     .read = read_role, .write = write_role, .remove = delete_role, .exists = role_exists},
    {0},
};
