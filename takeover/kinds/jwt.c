/* The JWT login method: a mount's configuration, its ordinary roles and its CEL roles. */
#include "auth/jwt/cel_role.h"
#include "auth/jwt/config.h"
#include "auth/jwt/role.h"
#include "takeover/kinds/kinds.h"
#include "takeover/kinds/role_members.h"

#define CONFIG_ROW "config"
#define NO_BROWSER_LOGIN "Coffer has no OIDC login in a browser"

/* The configuration */

static const Member CONFIG_MEMBERS[] = {
    {"oidc_discovery_url", MEMBER_TEXT},
    {"oidc_discovery_ca_pem", MEMBER_TEXT},
    {"jwks_url", MEMBER_TEXT},
    {"jwks_ca_pem", MEMBER_TEXT},
    {"override_allowed_server_names", MEMBER_STRINGS},
    {"jwt_validation_pubkeys", MEMBER_STRINGS},
    {"jwt_supported_algs", MEMBER_STRINGS},
    {"bound_issuer", MEMBER_TEXT},
    {"default_role", MEMBER_TEXT},
    {"namespace_in_state", MEMBER_BOOL},
    {"oidc_client_id", MEMBER_TEXT},
    {"oidc_response_mode", MEMBER_TEXT},
    {"oidc_response_types", MEMBER_STRINGS},
    {0},
};

static RESULT read_config(const Item *item, const Json **row, const Json **out)
{
    Json *document = json_new_object(item->arena);
    *out = document;
    GUARD(item_json(item, row));
    return members_from_openbao(item->arena, CONFIG_MEMBERS, *row, document);
}

/* Coffer refuses weak keys. An issuer is not asked for its keys. */
static RESULT check_static_keys(Arena *arena, const Json *document)
{
    KeySource source;
    SCOPED(key_set_release) KeySet *keys = NULL;
    GUARD(key_source_of_config(arena, document, &source));
    return source.kind == SOURCE_STATIC ? key_source_load(&source, &keys) : OK;
}

static RESULT convert_config(Item *item)
{
    const Json *row = NULL;
    const Json *document = NULL;
    GUARD(read_config(item, &row, &document));
    GUARD(error_context(check_static_keys(item->arena, document), "jwt_validation_pubkeys"));
    if (member_is_set(json_get(row, "oidc_client_secret")))
        item_report(item, STR("config/oidc_client_secret"), NO_BROWSER_LOGIN);
    if (member_is_set(json_get(row, "provider_config")))
        item_report(item, STR("config/provider_config"), "Coffer has no handling for particular providers");
    return jwt_config_put(item->view, document);
}

static RESULT verify_config(Item *item)
{
    const Json *row = NULL;
    const Json *document = NULL;
    const JwtConfig *config = NULL;
    GUARD(read_config(item, &row, &document));
    GUARD(jwt_config_load(item->view, &config));
    return item_expect("the configuration", document, config != NULL ? config->document : NULL);
}

/* What Coffer does not keep stays in the row, unless it was for another client. */
static RESULT write_config(Item *item)
{
    const JwtConfig *config = NULL;
    const Json *before = NULL;
    GUARD(jwt_config_load(item->view, &config));
    GUARD(item_read_json(item, STR(CONFIG_ROW), &before));
    if (config == NULL)
        return OK;
    Json *row = json_copy_object(item->arena, before);
    if (!str_eq(json_get_str(before, "oidc_client_id"), json_get_str(config->document, "oidc_client_id")))
        json_remove(row, STR("oidc_client_secret"));
    members_to_openbao(item->arena, CONFIG_MEMBERS, config->document, row);
    for (const Member *member = CONFIG_MEMBERS; member->name != NULL; member++) {
        if (member->type == MEMBER_STRINGS && json_get(row, member->name) == NULL)
            json_set(row, member->name, json_new_array(item->arena)); /* as a write through the API leaves it */
    }
    return item_write_json(item, STR(CONFIG_ROW), row);
}

static RESULT write_config_if_new(Item *scope)
{
    const JwtConfig *config = NULL;
    bool has_row = false;
    scope->path = STR(CONFIG_ROW);
    GUARD(jwt_config_load(scope->view, &config));
    if (config != NULL)
        GUARD(item_has_row(scope, STR(CONFIG_ROW), &has_row));
    return has_row ? OK : write_config(scope);
}

const Kind JWT_CONFIG_KIND = {
    .name = "JWT configurations",
    .mount_type = "jwt",
    .rows = CONFIG_ROW,
    .convert = convert_config,
    .verify = verify_config,
    .write_back = write_config,
    .write_new = write_config_if_new,
};

/* Both kinds of role. Their records have the same names as their rows. */

static const Member CLAIM_RULE_MEMBERS[] = {
    {"bound_audiences", MEMBER_STRINGS},
    {"clock_skew_leeway", MEMBER_DURATION},
    {"expiration_leeway", MEMBER_DURATION},
    {"not_before_leeway", MEMBER_DURATION},
    {0},
};

static const Member ROLE_MEMBERS[] = {
    {"role_type", MEMBER_TEXT},
    {"user_claim", MEMBER_TEXT},
    {"user_claim_json_pointer", MEMBER_BOOL},
    {"groups_claim", MEMBER_TEXT},
    {"bound_subject", MEMBER_TEXT},
    {"bound_claims", MEMBER_OBJECT},
    {"bound_claims_type", MEMBER_TEXT},
    {"claim_mappings", MEMBER_OBJECT},
    {"token_policies_template_claims", MEMBER_BOOL},
    {"allowed_redirect_uris", MEMBER_STRINGS},
    {"callback_mode", MEMBER_TEXT},
    {"max_age", MEMBER_DURATION},
    {"oauth2_metadata", MEMBER_STRINGS},
    {"oidc_disable_confirmation", MEMBER_BOOL},
    {"oidc_scopes", MEMBER_STRINGS},
    {"poll_interval", MEMBER_INT},
    {"verbose_oidc_logging", MEMBER_BOOL},
    {0},
};

static const Member CEL_ROLE_MEMBERS[] = {{"cel_program", MEMBER_OBJECT}, {"message", MEMBER_TEXT}, {0}};

static bool is_cel(Str row)
{
    return str_starts(row, CEL_ROLES.folder);
}

static const RecordType *record_type(Str row)
{
    return is_cel(row) ? &CEL_ROLES.record : &JWT_ROLES.record;
}

static const Json *document_of(Arena *arena, Str row, const void *role)
{
    if (role == NULL)
        return NULL;
    return is_cel(row) ? cel_role_document(arena, role) : ((const JwtRole *)role)->document;
}

static RESULT read_ordinary_members(Arena *arena, const Json *row, Json *document)
{
    GUARD(members_from_openbao(arena, ROLE_MEMBERS, row, document));
    if (!member_is_set(json_get(document, "role_type")))
        json_set_str(document, "role_type", STR("jwt"));
    if (!member_is_set(json_get(document, "bound_claims_type")))
        json_set_str(document, "bound_claims_type", STR("string"));
    return token_members_from_openbao(arena, row, document);
}

/* Decodes it as a login would, which compiles its program or its templates. */
static RESULT read_role(const Item *item, const void **out)
{
    const Json *row = NULL;
    Json *document = json_new_object(item->arena);
    GUARD(item_json(item, &row));
    GUARD(members_from_openbao(item->arena, CLAIM_RULE_MEMBERS, row, document));
    GUARD(is_cel(item->row) ? members_from_openbao(item->arena, CEL_ROLE_MEMBERS, row, document)
                            : read_ordinary_members(item->arena, row, document));
    return record_type(item->row)->decode(item->arena, document, out);
}

static RESULT convert_role(Item *item)
{
    const void *role = NULL;
    GUARD(read_role(item, &role));
    if (is_cel(item->row))
        GUARD(cel_check(item->arena, ((const CelRole *)role)->program));
    else if (((const JwtRole *)role)->is_for_browsers)
        item_report(item, item->path, NO_BROWSER_LOGIN ", so nobody could log in with this role");
    return view_put(item->view, record_type(item->row), item->row, document_of(item->arena, item->row, role));
}

static RESULT verify_role(Item *item)
{
    const void *role = NULL;
    const void *stored = NULL;
    GUARD(read_role(item, &role));
    GUARD(view_get(item->view, record_type(item->row), item->row, &stored));
    return item_expect("the role", document_of(item->arena, item->row, role),
                       document_of(item->arena, item->row, stored));
}

static RESULT remove_role(Item *item)
{
    return view_delete(item->view, record_type(item->row), item->row);
}

static RESULT write_role_if_new(Item *item, void *context)
{
    Arena *arena = item->arena;
    const RoleKind *kind = context;
    const Str name = item->path = str_concat(arena, kind->folder, item->name);
    bool has_row = false;
    const void *role = NULL;
    GUARD(item_has_row(item, name, &has_row));
    if (!has_row)
        GUARD(view_get(item->view, &kind->record, name, &role));
    if (role == NULL)
        return OK;
    const Json *document = document_of(arena, name, role);
    ENSURE(!member_is_set(json_get(document, "policies_claim")), ERR_INVALID, "OpenBao has no policies_claim");
    Json *row = json_new_object(arena);
    members_to_openbao(arena, CLAIM_RULE_MEMBERS, document, row);
    if (is_cel(name)) {
        GUARD(item_require_openbao(item, 3, "CEL roles"));
        json_set_str(row, "name", item->name);
        members_to_openbao(arena, CEL_ROLE_MEMBERS, document, row);
    } else {
        members_to_openbao(arena, ROLE_MEMBERS, document, row);
        GUARD(token_members_to_openbao(item, document, row));
    }
    return item_write_json(item, name, row);
}

static RESULT write_new_roles(Item *scope)
{
    return item_each_record(scope, scope->view, JWT_ROLES.folder, write_role_if_new, (void *)&JWT_ROLES);
}

static RESULT write_new_cel_roles(Item *scope)
{
    return item_each_record(scope, scope->view, CEL_ROLES.folder, write_role_if_new, (void *)&CEL_ROLES);
}

const Kind JWT_ROLE_KIND = {
    .name = "JWT roles",
    .mount_type = "jwt",
    .rows = "role/",
    .convert = convert_role,
    .verify = verify_role,
    .remove = remove_role,
    .write_new = write_new_roles,
};

const Kind CEL_ROLE_KIND = {
    .name = "CEL roles",
    .mount_type = "jwt",
    .rows = "cel/role/",
    .convert = convert_role,
    .verify = verify_role,
    .remove = remove_role,
    .write_new = write_new_cel_roles,
};
