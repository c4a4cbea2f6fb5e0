#include "tests/fuzz/tour.h"

#define JWT_KEY "MCowBQYDK2VwAyEAO2onvM62pC1io6jQKm8Nc2UyFXcd4kOmOsBIoYtZ2ik="
/* Signed by that key, for the subject `s` at START_SECONDS. */
#define JWT                                                        \
    "eyJhbGciOiJFZERTQSJ9.eyJzdWIiOiJzIiwiaWF0IjoxNzAwMDAwMDAwfQ." \
    "W9P0PEoV1xAo76xgJ_WUhu7Mnf_SVKy5YLms3-F1zNZKKpeiLdTCcaR2cX6cJsu2GBHr1eFzWe900CqlkgMvBQ"
#define PROGRAM "{'variables':[{'name':'a','expression':'claims.sub'}],'expression':'pb.Auth{policies:[a]}'}"

/* What a request answers as `field`, or the first of a list, is kept, and later stands for `$name`. */
static const struct {
    const char *line;
    const char *name;
    const char *field;
} FURNITURE[] = {
    {"update sys/namespaces/n {'custom_metadata':{'k':'v'}}"},
    {"update sys/namespaces/locked"},
    {"update sys/namespaces/api-lock/lock/locked"},
    {"update sys/namespaces/leaving"},
    {"update sys/cells/exports {'path':'leaving'}", "transfer", "id"},
    {"update sys/cells/pointers/away {'cell':2}"},
    {"update sys/namespaces/tenant " TENANT_SEAL},
    {"update sys/namespaces/gone"},
    {"delete sys/namespaces/gone"},
    {"update sys/config/cors {'allowed_origins':['https://a.invalid'],'allowed_headers':['a']}"},
    {"update sys/config/auditing/request-headers/a {'hmac':true}"},
    {"update sys/quotas/config {'rate_limit_exempt_paths':['a']}"},
    {"update sys/quotas/rate-limit/q {'path':'n/','rate':1000000}"},
    {"update sys/quotas/namespaces/n {'max_secrets':1000}"},
    {"update n/sys/policies/acl/p {'policy':'path \\'kv/*\\' { policy = \\'read\\' }','ttl':'1h'}"},
    {"update n/sys/workflows/manage/w {'workflow':'flow \\'f\\' {}'}"},
    {"update n/sys/mounts/gone {'type':'kv'}"},
    {"delete n/sys/mounts/gone"},
    {"update n/sys/mounts/old {'type':'kv','config':{'max_lease_ttl':'1h','audit_non_hmac_request_keys':['a']}}"},
    {"update n/sys/remount {'from':'old','to':'v1'}", "migration", "migration_id"},
    {"update n/v1/a/b {'k':'" MARKER "','ttl':'1m'}"},
    {"update n/sys/mounts/kv {'type':'kv-v2'}"},
    {"update n/kv/config {'max_versions':2,'delete_version_after':'1h'}"},
    {"update n/kv/data/a/b {'data':{'k':'" MARKER "'}}"},
    {"update n/kv/data/a/b {'data':{'k':{'k':'" MARKER "'}}}"},
    {"update n/kv/metadata/a/b {'custom_metadata':{'k':'v'}}"},
    {"update n/cubbyhole/a {'k':'" MARKER "'}"},
    {"update n/sys/mounts/transit {'type':'transit'}"},
    {"update n/transit/config/keys {'disable_upsert':true}"},
    {"update n/transit/keys/aes {'exportable':true,'allow_plaintext_backup':true,'auto_rotate_period':'1h'}"},
    {"update n/transit/encrypt/aes {'plaintext':'YQ=='}", "ciphertext", "ciphertext"},
    {"update n/transit/keys/aes/rotate {'staged':true}"},
    {"update n/transit/keys/aes/config {'deletion_allowed':true,'min_encryption_version':1}"},
    {"update n/transit/keys/ed {'type':'ed25519','exportable':true,'allow_plaintext_backup':true}"},
    {"update n/sys/mounts/db {'type':'database'}"},
    {"update n/db/config/c {'plugin_name':'postgresql-database-plugin','verify_connection':false,'allowed_roles':'*',"
     "'connection_url':'postgres://{{username}}:{{password}}@a.invalid','username':'u','password':'" MARKER "'}"},
    {"update n/db/roles/r {'db_name':'c','creation_statements':['a'],'default_ttl':60}"},
    {"read n/db/creds/r"},
    {"list n/sys/leases/lookup/db/creds/r", "lease", "keys"},
    {"update n/db/static-roles/s {'db_name':'c','username':'s','rotation_period':60}"},
    {"update n/sys/auth/approle {'type':'approle'}"},
    {"read n/sys/auth/approle", "mount", "accessor"},
    {"update n/auth/approle/role/r {'role_id':'r','token_policies':'p','token_ttl':60,'secret_id_ttl':60,"
     "'secret_id_num_uses':9}"},
    {"update n/auth/approle/role/r/custom-secret-id {'secret_id':'s'}", "secret", "secret_id_accessor"},
    {"update n/identity/entity {'name':'e','policies':'p','metadata':{'k':'v'}}", "entity", "id"},
    {"update n/identity/entity {'name':'other'}", "other", "id"},
    {"update n/identity/entity-alias {'name':'r','canonical_id':'$entity','mount_accessor':'$mount'}", "alias", "id"},
    {"update n/identity/group {'name':'g','member_entity_ids':['$entity'],'policies':'p'}", "group", "id"},
    {"update n/identity/group {'name':'top','member_group_ids':['$group']}"},
    {"update n/identity/group {'name':'x','type':'external'}", "external", "id"},
    {"update n/identity/group-alias {'name':'x','canonical_id':'$external','mount_accessor':'$mount'}", "link", "id"},
    {"update n/auth/approle/login {'role_id':'r','secret_id':'s'}", "token", "client_token"},
    {"update n/auth/token/roles/r {'allowed_policies':'p','token_period':60,'token_bound_cidrs':[]}"},
    {"update n/auth/token/create/r {'policies':['p'],'meta':{'k':'v'},'num_uses':9}", "child", "accessor"},
    {"update n/auth/token/create {'type':'batch','policies':['p'],'ttl':60}", "batch", "client_token"},
    {"update n/sys/auth/jwt {'type':'jwt'}"},
    {"update n/auth/jwt/config {'jwt_validation_pubkeys':['-----BEGIN PUBLIC KEY-----\\n" JWT_KEY
     "\\n-----END PUBLIC KEY-----']}"},
    {"update n/auth/jwt/role/r {'role_type':'jwt','user_claim':'sub','groups_claim':'sub','bound_claims':{'sub':['s']},"
     "'claim_mappings':{'sub':'k'},'token_policies':'p'}"},
    {"update n/auth/jwt/cel/role/r {'cel_program':" PROGRAM "}"},
};

/* Each has operations, between commas, in place of one. */
static const char *const REQUESTS[] = {
    "read,delete,update sys/namespaces/n",
    "patch sys/namespaces/n {'custom_metadata':{'k':null}}",
    "list,scan sys/namespaces",
    "update sys/namespaces/new",
    "update sys/namespaces/api-lock/unlock/locked",
    "read sys/namespaces/tenant/seal-status",
    "read,delete sys/cells/transfers/$transfer",
    "update sys/cells/exports/$transfer {'sequence':1}",
    "list sys/cells/transfers",
    "read,delete sys/cells/pointers/away",
    "read,delete sys/config/cors",
    "read,delete sys/config/auditing/request-headers/a",
    "read,update sys/quotas/config",
    "read,update,delete sys/quotas/rate-limit/q {'rate':1000000,'path':'n/'}",
    "read,update,delete sys/quotas/namespaces/n",
    "update sys/quotas/namespaces/locked {'max_secrets':9}",
    "read sys/audit",
    "read,delete n/sys/policies/acl/p",
    "update n/sys/policies/acl/p {'policy':'path \\'a\\' { policy = \\'read\\' }'}",
    "list n/sys/policies/detailed/acl",
    "read n/sys/policies/lookup/acl {'path':'kv/a'}",
    "read,delete n/sys/workflows/manage/w",
    "read n/sys/mounts",
    "read n/sys/auth",
    "read n/sys/remount/status/$migration",
    "read,update n/sys/mounts/v1/tune {'description':'a'}",
    "update sys/remount {'from':'n/transit','to':'transit'}",
    "delete n/sys/mounts/kv",
    "delete n/sys/auth/approle",
    "read,delete,update n/v1/a/b {'k':1}",
    "list,scan n/v1",
    "read,update n/kv/config",
    "read,update,patch,delete n/kv/data/a/b {'data':{'a':1}}",
    "read,update,patch,delete n/kv/metadata/a/b {'max_versions':1}",
    "list,scan n/kv/detailed-metadata",
    "read n/kv/subkeys/a/b",
    "update n/kv/rollback/a/b {'version':1}",
    "update n/kv/undelete/a/b {'versions':[1,2]}",
    "update n/kv/destroy/a/b {'versions':[1,2]}",
    "read,delete n/cubbyhole/a",
    "read n/transit/config/keys",
    "read,delete n/transit/keys/aes",
    "read n/transit/keys/aes/usage",
    "read n/transit/backup/aes",
    "read n/transit/export/encryption-key/aes",
    "update n/transit/rewrap/aes {'ciphertext':'$ciphertext'}",
    "update n/transit/hmac/aes {'input':'YQ=='}",
    "update n/transit/keys/aes/promote",
    "update n/transit/keys/aes/config {'min_decryption_version':1,'min_encryption_version':1}",
    "update n/transit/keys/aes/trim {'min_available_version':1}",
    "read n/transit/keys/ed",
    "read n/transit/backup/ed",
    "update n/transit/keys/ed/rotate",
    "update n/transit/sign/ed {'input':'YQ=='}",
    "read,update,delete n/db/config/c {'verify_connection':false}",
    "read,update,delete n/db/roles/r",
    "read n/db/creds/r",
    "read,update,delete n/db/static-roles/s",
    "read n/db/static-creds/s",
    "update n/db/rotate-role/s",
    "update n/db/rotate-root/c",
    "update n/sys/leases/lookup {'lease_id':'db/creds/r/$lease'}",
    "update n/sys/leases/renew {'lease_id':'db/creds/r/$lease'}",
    "update n/sys/leases/revoke {'lease_id':'db/creds/r/$lease'}",
    "read,update,delete n/auth/approle/role/r",
    "list,update n/auth/approle/role/r/secret-id",
    "update n/auth/approle/role/r/secret-id-accessor/lookup {'secret_id_accessor':'$secret'}",
    "update n/auth/approle/role/r/secret-id/destroy {'secret_id':'s'}",
    "update n/auth/approle/login {'role_id':'r','secret_id':'s'}",
    "read,update,delete n/identity/entity/name/e {'policies':'a'}",
    "read,update,delete n/identity/entity-alias/id/$alias {'name':'a'}",
    "read,update,delete n/identity/group/name/g {'member_entity_ids':['$other']}",
    "read,update,delete n/identity/group/name/top {'member_group_ids':['$external']}",
    "read,update,delete n/identity/group-alias/id/$link {'name':'a','mount_accessor':'$mount'}",
    "list n/identity/entity/id",
    "list n/identity/entity-alias/id",
    "list n/identity/group/id",
    "update n/identity/entity/merge {'from_entity_ids':['$entity'],'to_entity_id':'$other'}",
    "update n/identity/lookup/entity {'alias_name':'r','alias_mount_accessor':'$mount'}",
    "read,update,delete n/auth/token/roles/r",
    "update n/auth/token/create/r",
    "update n/auth/token/lookup {'token':'$token'}",
    "update n/auth/token/lookup {'token':'$batch'}",
    "update n/auth/token/renew {'token':'$token'}",
    "update n/auth/token/revoke {'token':'$token'}",
    "update n/auth/token/renew-accessor {'accessor':'$child'}",
    "update auth/token/revoke-self",
    "update n/auth/token/tidy",
    "list n/auth/token/accessors",
    "update n/sys/capabilities {'token':'$token','path':'kv/a'}",
    "list n/sys/leases/lookup/auth/approle/login",
    "update n/sys/leases/revoke-prefix/auth",
    "read n/auth/jwt/config",
    "read,update,delete n/auth/jwt/role/r {'role_type':'jwt'}",
    "read,patch,delete n/auth/jwt/cel/role/r",
    "update n/auth/jwt/login {'role':'r','jwt':'$jwt'}",
    "update n/auth/jwt/cel/login {'role':'r','jwt':'$jwt'}",
};

static Json *kept;

static Str with_kept_values(Arena *arena, Str line)
{
    JSON_EACH_MEMBER (member, kept) {
        const Str name = str_concat(arena, STR("$"), member->key);
        const size_t at = str_find(line, name);
        if (at != STR_NOT_FOUND)
            line = str_format(arena, "%.*s%.*s%.*s", STR_ARG(str_slice(line, 0, at)), STR_ARG(member->value->text),
                              STR_ARG(str_from(line, at + name.len)));
    }
    return line;
}

void tour_furnish(Arena *arena)
{
    kept = json_new_object(arena);
    json_set_str(kept, "jwt", STR(JWT));
    for (size_t i = 0; i < COUNT_OF(FURNITURE); i++) {
        const Json *answer = fixture_do(arena, "%s", with_kept_values(arena, str_of(FURNITURE[i].line)).ptr);
        if (FURNITURE[i].name == NULL)
            continue;
        const Json *value = json_get(answer, FURNITURE[i].field);
        json_set(kept, FURNITURE[i].name, json_kind(value) == JSON_ARRAY ? json_at(value, 0) : value);
        CHECK(json_get_str(kept, FURNITURE[i].name).len > 0);
    }
}

StrList tour_requests(Arena *arena)
{
    StrList lines = {0};
    for (size_t i = 0; i < COUNT_OF(REQUESTS); i++) {
        Str operations;
        Str rest;
        CHECK(str_cut(with_kept_values(arena, str_of(REQUESTS[i])), ' ', &operations, &rest));
        for (Str operation; str_next(&operations, ',', &operation);)
            strlist_add(arena, &lines, str_format(arena, "%.*s %.*s", STR_ARG(operation), STR_ARG(rest)));
    }
    return lines;
}
