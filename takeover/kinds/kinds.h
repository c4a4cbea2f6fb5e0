/* The kinds that the files of this folder define. */
#pragma once

#include "takeover/kinds/kind.h"

extern const Kind CLUSTER_IDENTITY_KIND;
extern const Kind CORS_KIND;
extern const Kind DATABASE_CONNECTION_KIND;
extern const Kind DATABASE_ROLE_KIND;
extern const Kind DATABASE_STATIC_ROLE_KIND;
extern const Kind EXTERNAL_CONFIG_KIND;
extern const Kind EXTERNAL_KEY_KIND;
extern const Kind KV1_KIND;
extern const Kind KV2_KIND;
extern const Kind KV2_SETTINGS_KIND;
extern const Kind POLICY_KIND;
extern const Kind QUOTA_KIND;
extern const Kind QUOTA_SETTINGS_KIND;
extern const Kind TRANSIT_KEY_KIND;
extern const Kind TRANSIT_SETTINGS_KIND;
extern const Kind WORKFLOW_KIND;

extern const Kind TOKEN_KIND;
extern const Kind BATCH_TOKEN_KIND;
extern const Kind LOCKOUT_KIND;
extern const Kind TOKEN_ROLE_KIND;
extern const Kind LEASE_KIND;
extern const Kind CUBBYHOLE_KIND;
extern const Kind APPROLE_KIND;
extern const Kind LOCAL_SECRET_ID_KIND;
extern const Kind SECRET_ID_KIND;
extern const Kind JWT_CONFIG_KIND;
extern const Kind JWT_ROLE_KIND;
extern const Kind CEL_ROLE_KIND;
extern const Kind ENTITY_KIND;
extern const Kind GROUP_KIND;
extern const Kind AUDIT_KIND;
