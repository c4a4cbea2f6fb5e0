#include "server/node.h"

#include <stdlib.h>

#include "api/cache.h"
#include "base/log.h"
#include "server/audit/audit.h"
#include "server/background.h"
#include "server/lifecycle.h"
#include "server/mounts.h"
#include "server/namespaces.h"
#include "server/quotas/counters.h"

DEFINE_CLEANUP(Node, node_close)

static void warn_of_unused_options(const TypedBlock *block, const char *used)
{
    JSON_EACH_MEMBER (option, block->options) {
        if (!str_is(option->key, used))
            log_warn("config", "%.*s: storage option \"%.*s\" has no effect", STR_ARG(block->where),
                     STR_ARG(option->key));
    }
}

static RESULT open_engine(const TypedBlock *block, Engine **out)
{
    if (str_is(block->type, "inmem")) {
        warn_of_unused_options(block, "");
        return memory_engine_open(out);
    }
    ENSURE(str_is(block->type, "lmdb"), ERR_INVALID, "unknown storage type \"%.*s\": use \"lmdb\" or \"inmem\"",
           STR_ARG(block->type));
    const Str path = json_get_str(block->options, "path");
    ENSURE(path.len > 0 && !str_has_byte(path, '\0'), ERR_INVALID, "storage \"lmdb\" needs a \"path\"");
    warn_of_unused_options(block, "path");
    SCOPED(arena_free) Arena *arena = arena_new(path.len + 1);
    ENSURE_ALLOCATED(arena);
    return lmdb_engine_open(str_copy(arena, path).ptr, out);
}

static RESULT open_database(const Config *config, Database *database)
{
    Engine *engine = NULL;
    GUARD(error_context(open_engine(&config->storage, &engine), "%.*s", STR_ARG(config->storage.where)));
    GUARD(store_open(engine, &database->store));
    GUARD(barrier_new(database->store, &database->barrier));
    database->host = (Host){
        .namespace_by_id = namespace_by_id,
        .mount_by_accessor = mount_by_accessor,
        .default_ttl = config->default_lease_ttl,
        .max_ttl = config->max_lease_ttl,
    };
    return cache_new(database->store, config->cache_bytes, &database->cache);
}

Result node_open(const Config *config, Node **out)
{
    SCOPED(node_close) Node *node = calloc(1, sizeof *node);
    ENSURE_ALLOCATED(node);
    node->config = config;
    GUARD(open_database(config, &node->database));
    GUARD(audit_new(config, &node->audit));
    GUARD(rate_counters_new(&node->rate_counters));
    GUARD(lifecycle_new(node, &node->lifecycle));
    GUARD(background_start(node, &node->background));
    *out = TAKE(node);
    return OK;
}

void node_close(Node *node)
{
    if (node->background != NULL)
        background_stop(node->background);
    if (node->lifecycle != NULL)
        lifecycle_free(node->lifecycle);
    if (node->audit != NULL)
        audit_free(node->audit);
    if (node->database.cache != NULL)
        cache_free(node->database.cache);
    if (node->database.barrier != NULL)
        barrier_free(node->database.barrier);
    if (node->database.store != NULL)
        store_close(node->database.store);
    if (node->rate_counters != NULL)
        rate_counters_free(node->rate_counters);
    free(node);
}
