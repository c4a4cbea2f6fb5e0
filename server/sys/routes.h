/* The route tables that make up `sys/`. Each lives in the file of its topic. */
#pragma once

#include "api/routes/route.h"

extern const Backend SYS_BACKEND;
extern const Route HA_ROUTES[];
extern const Route AUDIT_ROUTES[];
extern const Route CELL_ROUTES[];
extern const Route CORS_ROUTES[];
extern const Route EXTERNAL_KEY_ROUTES[];
extern const Route OPENAPI_ROUTES[];
extern const Route HEALTH_ROUTES[];
extern const Route INIT_ROUTES[];
extern const Route LEASE_ROUTES[];
extern const Route WRAPPING_ROUTES[];
extern const Route SEAL_ROUTES[];
extern const Route KEYRING_ROUTES[];
extern const Route POLICIES_ROUTES[];
extern const Route POLICY_LOOKUP_ROUTES[];
extern const Route CAPABILITIES_ROUTES[];
extern const Route NAMESPACE_ROUTES[];
extern const Route NAMESPACE_SEAL_ROUTES[];
extern const Route CHILD_NAMESPACE_ROUTES[];
extern const Route MOUNT_TUNING_ROUTES[];
extern const Route MOUNT_ROUTES[];
extern const Route REMOUNT_ROUTES[];
extern const Route INTERNAL_UI_ROUTES[];
extern const Route GENERATE_ROOT_ROUTES[];
extern const Route REKEY_ROUTES[];
extern const Route SEAL_MANAGEMENT_ROUTES[];
extern const Route TOOLS_ROUTES[];
extern const Route TRANSACTION_ROUTES[];
extern const Route WORKFLOW_ROUTES[];
extern const Route METRICS_ROUTES[];
extern const Route RATE_LIMIT_QUOTA_ROUTES[];
extern const Route NAMESPACE_QUOTA_ROUTES[];
