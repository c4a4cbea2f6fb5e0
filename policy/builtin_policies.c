#include "policy/builtin_policies.h"

#include "policy/policy_names.h"

static const char DEFAULT_TEXT[] =
    "# A token may inspect, extend and give up itself.\n"
    "path \"auth/token/lookup-self\" { capabilities = [\"read\"] }\n"
    "path \"auth/token/renew-self\" { capabilities = [\"update\"] }\n"
    "path \"auth/token/revoke-self\" { capabilities = [\"update\"] }\n"
    "\n"
    "# It may ask what it is allowed to do.\n"
    "path \"sys/capabilities-self\" { capabilities = [\"update\"] }\n"
    "path \"sys/internal/ui/resultant-acl\" { capabilities = [\"read\"] }\n"
    "\n"
    "# It may read the entity that it belongs to.\n"
    "path \"identity/entity/id/{{identity.entity.id}}\" { capabilities = [\"read\"] }\n"
    "path \"identity/entity/name/{{identity.entity.name}}\" { capabilities = [\"read\"] }\n"
    "\n"
    "# Whoever knows a lease's id may inspect and extend the lease.\n"
    "path \"sys/leases/lookup\" { capabilities = [\"update\"] }\n"
    "path \"sys/leases/renew\" { capabilities = [\"update\"] }\n"
    "\n"
    "# Each token has a private store.\n"
    "path \"cubbyhole/*\" { capabilities = [\"create\", \"read\", \"update\", \"delete\", \"list\"] }\n"
    "\n"
    "# Response wrapping is open to all.\n"
    "path \"sys/wrapping/wrap\" { capabilities = [\"update\"] }\n"
    "path \"sys/wrapping/lookup\" { capabilities = [\"update\"] }\n"
    "path \"sys/wrapping/unwrap\" { capabilities = [\"update\"] }\n"
    "\n"
    "# So is hashing.\n"
    "path \"sys/tools/hash\" { capabilities = [\"update\"] }\n"
    "path \"sys/tools/hash/*\" { capabilities = [\"update\"] }\n"
    "\n"
    "# Signing in through an OIDC provider, where a server offers one.\n"
    "path \"identity/oidc/provider/+/authorize\" { capabilities = [\"read\", \"update\"] }\n";

static const char WRAPPING_TEXT[] = "# A wrapping token holds one response, hands it over, and ends.\n"
                                    "path \"cubbyhole/response\" { capabilities = [\"create\", \"read\"] }\n"
                                    "path \"sys/wrapping/unwrap\" { capabilities = [\"update\"] }\n"
                                    "path \"auth/token/revoke-self\" { capabilities = [\"update\"] }\n";

static struct {
    const Str name;
    Policy policy;
} builtins[] = {
    {STR_INIT(DEFAULT_POLICY), {.text = {DEFAULT_TEXT, sizeof(DEFAULT_TEXT) - 1}, .version = 1, .expires_at = NEVER}},
    {STR_INIT(WRAPPING_POLICY),
     {.text = {WRAPPING_TEXT, sizeof(WRAPPING_TEXT) - 1}, .version = 1, .expires_at = NEVER}},
    {STR_INIT(ROOT_POLICY), {.text = STR_INIT(""), .expires_at = NEVER}},
};

/* Holds the rules for the life of the process. NULL unless all of them were compiled. */
static Arena *builtin_arena;

static void compile_builtins(void)
{
    SCOPED(arena_free) Arena *arena = arena_new(sizeof(DEFAULT_TEXT));
    for (size_t i = 0; arena != NULL && i < COUNT_OF(builtins); i++) {
        if (failed(policy_compile(arena, builtins[i].policy.text, &builtins[i].policy.rules)))
            return;
    }
    builtin_arena = TAKE(arena);
}

RESULT policy_builtin(Str name, const Policy **out)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, compile_builtins);
    ENSURE_ALLOCATED(builtin_arena);
    *out = NULL;
    for (size_t i = 0; i < COUNT_OF(builtins); i++) {
        if (str_eq(name, builtins[i].name))
            *out = &builtins[i].policy;
    }
    return OK;
}
