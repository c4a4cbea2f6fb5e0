/* The system backend, which is mounted at `sys/`: its route tables, in the order in which they are matched. */
#include "server/sys/routes.h"

/* clang-format off */
static const Route *const TABLES[] = {
    HEALTH_ROUTES,
    INIT_ROUTES,
    LEASE_ROUTES,
    SEAL_ROUTES,
    KEYRING_ROUTES,
    POLICIES_ROUTES,
    POLICY_LOOKUP_ROUTES,
    CAPABILITIES_ROUTES,
    WRAPPING_ROUTES,
    NAMESPACE_ROUTES,
    NAMESPACE_SEAL_ROUTES,
    CHILD_NAMESPACE_ROUTES, /* last of the three, since its path matches theirs too */
    MOUNT_TUNING_ROUTES, /* before the mounts, whose paths match these too */
    MOUNT_ROUTES,
    REMOUNT_ROUTES,
    INTERNAL_UI_ROUTES,
    GENERATE_ROOT_ROUTES,
    REKEY_ROUTES,
    SEAL_MANAGEMENT_ROUTES,
    TOOLS_ROUTES,
    METRICS_ROUTES,
    AUDIT_ROUTES,
    CORS_ROUTES,
    EXTERNAL_KEY_ROUTES,
    OPENAPI_ROUTES,
    RATE_LIMIT_QUOTA_ROUTES,
    NAMESPACE_QUOTA_ROUTES,
    TRANSACTION_ROUTES,
    WORKFLOW_ROUTES,
    HA_ROUTES,
    CELL_ROUTES,
    NULL,
};
/* clang-format on */

const Backend SYS_BACKEND = {.help = "Configures and controls the server.", .tables = TABLES};
