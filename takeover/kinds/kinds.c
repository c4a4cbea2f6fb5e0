/* The list of all kinds. */
#include "takeover/kinds/kinds.h"

/* clang-format off */
const Kind *const KINDS[] = {
    &CLUSTER_IDENTITY_KIND,
    &CORS_KIND,
    &POLICY_KIND,
    &WORKFLOW_KIND,
    &EXTERNAL_CONFIG_KIND,
    &EXTERNAL_KEY_KIND,
    &KV1_KIND,
    &KV2_SETTINGS_KIND,
    &KV2_KIND,
    &TRANSIT_SETTINGS_KIND,
    &TRANSIT_KEY_KIND,
    &DATABASE_CONNECTION_KIND,
    &DATABASE_ROLE_KIND,
    &DATABASE_STATIC_ROLE_KIND,
    &TOKEN_KIND,
    &BATCH_TOKEN_KIND,
    &TOKEN_ROLE_KIND,
    &LEASE_KIND,
    &CUBBYHOLE_KIND,
    &APPROLE_KIND,
    &LOCAL_SECRET_ID_KIND,
    &SECRET_ID_KIND,
    &JWT_CONFIG_KIND,
    &JWT_ROLE_KIND,
    &CEL_ROLE_KIND,
    &ENTITY_KIND,
    &GROUP_KIND,
    &AUDIT_KIND,
    NULL,
};
/* clang-format on */
