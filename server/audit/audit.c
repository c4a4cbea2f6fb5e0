/* Opens, replaces and closes audit devices as the configuration and the stored settings change. */
#include <stdlib.h>

#include "base/log.h"
#include "server/audit/internal.h"

static Device *find_device(const Devices *devices, const Json *spec, bool (*is_same)(const Json *a, const Json *b))
{
    for (size_t i = 0; i < devices->count; i++) {
        if (is_same(devices->items[i]->spec, spec))
            return devices->items[i];
    }
    return NULL;
}

static bool have_same_path(const Json *a, const Json *b)
{
    return json_same(json_get(a, "path"), json_get(b, "path"));
}

/* Closes those of `devices` that `kept` does not hold. */
static void close_others(const Devices *devices, const Devices *kept, bool should_log)
{
    for (size_t i = 0; i < devices->count; i++) {
        Device *device = devices->items[i];
        if (find_device(kept, device->spec, json_same) == device)
            continue;
        if (should_log)
            log_info("core", "disabled audit backend: path=%.*s", STR_ARG(device->path));
        device_close(device);
    }
}

static RESULT run_test(const Device *device, DeviceTest test)
{
    const Result tested = test == DEVICE_TEST_SKIPPED ? OK : device_test(device);
    if (!failed(tested) || test == DEVICE_TEST_MUST_PASS)
        return tested;
    log_error("audit", "device %.*s is enabled, but cannot record yet: %s", STR_ARG(device->path), error_message());
    return OK;
}

/* A device that is already running as specified is kept. */
static RESULT add_device(Devices *next, const Devices *running, const Json *spec, DeviceTest test)
{
    ENSURE(next->count < AUDIT_MAX_DEVICES, ERR_INVALID, "more than %d audit devices", AUDIT_MAX_DEVICES);
    Device *kept = find_device(running, spec, json_same);
    if (kept != NULL) {
        next->items[next->count++] = kept;
        return OK;
    }
    SCOPED(device_close) Device *device = NULL;
    GUARD(device_open(spec, &device));
    GUARD(run_test(device, test));
    GUARD(device_start(device));
    next->items[next->count++] = TAKE(device);
    return OK;
}

/* The caller holds `changing`. */
static void swap_in(Audit *audit, Devices *set, const Devices *next)
{
    const Devices old = *set;
    pthread_rwlock_wrlock(&audit->lock);
    *set = *next;
    audit->is_wanted = audit->configured.count > 0 || audit->wants_stored;
    pthread_rwlock_unlock(&audit->lock);
    for (size_t i = 0; i < next->count; i++) {
        const Device *device = next->items[i];
        if (find_device(&old, device->spec, json_same) == NULL)
            log_info("core", "enabled audit backend: path=%.*s type=%.*s", STR_ARG(device->path),
                     STR_ARG(json_get_str(device->spec, "type")));
    }
    close_others(&old, next, true);
}

static RESULT check_prefix(const Json *options, bool is_allowed)
{
    ENSURE(is_allowed || json_get_str(options, "prefix").len == 0, ERR_INVALID, "audit log prefixing is not allowed");
    return OK;
}

static RESULT add_configured(Audit *audit, const Config *config, const AuditConfig *block, DeviceTest test,
                             Devices *next)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    const Json *spec = device_spec(arena, block->type, block->path, block->description, block->local, block->options);
    GUARD(arena_check(arena));
    ENSURE(find_device(&audit->stored, spec, have_same_path) == NULL, ERR_INVALID,
           "a device made through the API has this path");
    if (find_device(&audit->configured, spec, json_same) == NULL)
        GUARD(check_prefix(block->options, config->allow_audit_log_prefixing));
    return add_device(next, &audit->configured, spec, test);
}

static RESULT configure(Audit *audit, const Config *config, DeviceTest test)
{
    HOLD_MUTEX(&audit->changing);
    Devices next = {0};
    for (size_t i = 0; i < config->audit_device_count; i++) {
        const AuditConfig *block = &config->audit_devices[i];
        const Result added = add_configured(audit, config, block, test, &next);
        if (failed(added)) {
            close_others(&next, &audit->configured, false);
            return error_context(added, "%.*s: audit device \"%.*s\"", STR_ARG(block->where), STR_ARG(block->path));
        }
    }
    audit->allows_api_creation = config->unsafe_allow_api_audit_creation;
    audit->allows_prefix = config->allow_audit_log_prefixing;
    swap_in(audit, &audit->configured, &next);
    return OK;
}

Result audit_configure(Audit *audit, const Config *config)
{
    return configure(audit, config, DEVICE_TEST_MUST_PASS);
}

/* A restored database takes the revision back too, so only positions in the commit log tell which settings are the
 * later. */
static bool is_behind(const Audit *audit, Txn *txn, const AuditSettings *settings)
{
    return audit->revision != settings->revision && audit->position <= store_position(txn_store(txn));
}

Result audit_catch_up(Audit *audit, Txn *txn, const AuditSettings *settings)
{
    if (!is_behind(audit, txn, settings))
        return OK;
    GUARD(txn_require_blocking(txn));
    HOLD_MUTEX(&audit->changing);
    if (!is_behind(audit, txn, settings))
        return OK;
    Devices next = {0};
    bool lacks_required = false;
    JSON_EACH_MEMBER (stored, settings->devices) {
        /* A device that cannot be opened counts as one that fails to record. The others may still record, and if none
         * does, no request is answered. */
        if (find_device(&audit->configured, stored->value, have_same_path) == NULL &&
            failed(add_device(&next, &audit->stored, stored->value, DEVICE_TEST_SKIPPED))) {
            log_error("audit", "device %.*s cannot be opened: %s", STR_ARG(stored->key), error_message());
            lacks_required |= device_spec_is_required(txn_arena(txn), stored->value);
        }
    }
    audit->wants_stored = json_count(settings->devices) > 0;
    swap_in(audit, &audit->stored, &next);
    audit->lacks_required = lacks_required;
    audit->position = store_position(txn_store(txn));
    audit->revision = settings->revision;
    return OK;
}

void audit_reopen(Audit *audit)
{
    HOLD_MUTEX(&audit->changing);
    for (size_t i = 0; i < audit->configured.count; i++)
        device_queue_reopen(audit->configured.items[i]->device_queue);
    for (size_t i = 0; i < audit->stored.count; i++)
        device_queue_reopen(audit->stored.items[i]->device_queue);
    audit->revision = -1; /* the next request tries again those that could not be opened */
}

Json *audit_configured_devices(Audit *audit, Arena *arena)
{
    HOLD_READ_LOCK(&audit->lock);
    Json *specs = json_new_object(arena);
    for (size_t i = 0; i < audit->configured.count; i++) {
        const Json *spec = json_clone(arena, audit->configured.items[i]->spec);
        json_append(specs, json_get_str(spec, "path"), spec);
    }
    return specs;
}

Result audit_check_api_creation(const Audit *audit, const Json *options)
{
    ENSURE(audit->allows_api_creation, ERR_INVALID,
           "cannot enable audit device via API; use declarative, config-based audit device management instead");
    return check_prefix(options, audit->allows_prefix);
}

DEFINE_CLEANUP(Audit, audit_free)

Result audit_new(const Config *config, DeviceTest test, Audit **out)
{
    SCOPED(audit_free) Audit *audit = malloc(sizeof *audit);
    ENSURE_ALLOCATED(audit);
    *audit = (Audit){.changing = PTHREAD_MUTEX_INITIALIZER, .lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP};
    GUARD(configure(audit, config, test));
    *out = TAKE(audit);
    return OK;
}

void audit_free(Audit *audit)
{
    close_others(&audit->configured, &(Devices){0}, false);
    close_others(&audit->stored, &(Devices){0}, false);
    free(audit);
}
