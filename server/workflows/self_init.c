#include "server/workflows/self_init.h"

#include "server/lifecycle/lifecycle.h"
#include "server/pipeline/pipeline.h"
#include "server/workflows/profile_runner.h"

typedef struct {
    const Services *services;
    ProfileLocalAccess local_access;
} SelfInit;

static RESULT send_step(const ProfileRun *run, const ProfileStep *step, Response *out)
{
    const Str token = step->token != NULL ? *step->token : run->token;
    const Result result =
        pipeline_serve_internal(run->context, run->txn, token, step->operation, step->path, step->data, out);
    const bool found_nothing = result.kind == ERR_NOT_FOUND && error_message()[0] == '\0';
    return found_nothing ? OK : result;
}

RESULT self_init_run_blocks(const Services *services, Txn *txn, Str root_token, ProfileLocalAccess *local_access)
{
    return profile_run(&services->config->initialize,
                       &(ProfileRun){txn, root_token, send_step, (void *)services, {.local_access = local_access}});
}

static RESULT run_blocks(Txn *txn, Str root_token, void *context)
{
    SelfInit *init = context;
    GUARD(self_init_run_blocks(init->services, txn, root_token, &init->local_access));
    const Result revoked =
        pipeline_serve_internal(init->services, txn, root_token, OP_UPDATE, STR("auth/token/revoke-self"), NULL, NULL);
    /* A root token is denied nothing, unless the blocks have revoked it already. */
    return revoked.kind == ERR_DENIED ? OK : revoked;
}

RESULT self_initialise(const Services *services)
{
    const Profile *profile = &services->config->initialize;
    if (profile->group_count == 0 || lifecycle_is_initialised(services->lifecycle))
        return OK;
    ENSURE(seal_set_has_automatic(lifecycle_seals(services->lifecycle)), ERR_INVALID,
           "%s: self-initialization requires auto-unseal: nobody would receive Shamir's shares",
           profile->groups[0].where.ptr);

    SCOPED(arena_free) Arena *arena = arena_new(16384);
    ENSURE_ALLOCATED(arena);
    SelfInit init = {services, {.arena = arena}};
    const InitOptions options = {.prepare = run_blocks, .context = &init};
    InitResult keys;
    const Result result = lifecycle_initialise(services->lifecycle, arena, &options, &keys);
    if (result.kind == ERR_NOT_ACTIVE || (failed(result) && lifecycle_is_initialised(services->lifecycle))) {
        log_info("core", "self-initialization is left to another node: %s", error_message());
        return OK;
    }
    GUARD(error_context(result, "self-initialization failed, and nothing was stored"));
    log_info("core", "self-initialization complete; its root token is revoked");
    return OK;
}
