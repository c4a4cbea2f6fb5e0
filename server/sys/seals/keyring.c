/* sys/key-status, sys/rotate and sys/keyring, for the server's keyring or a sealable namespace's. */
#include "base/encoding.h"
#include "base/json/time.h"
#include "base/log.h"
#include "seal/barrier/maintenance.h"
#include "server/sys/routes.h"

#define MIN_OPERATIONS 1000000
#define MIN_INTERVAL (24 * HOUR)
#define MAX_RECORDS_PER_SECOND 10000000

static RESULT own_barrier(const Request *request, Barrier **out)
{
    ENSURE(request->ns->parent == NULL || request->ns->sealable == request->ns, ERR_INVALID, NOT_SEALABLE);
    return txn_barrier(request->txn, request->ns, out);
}

static RESULT load(const Request *request, Maintenance *out)
{
    Barrier *barrier = NULL;
    GUARD(own_barrier(request, &barrier));
    return maintenance_load(barrier, txn_store(request->txn), request->arena, out);
}

/* Reloads the stored keyring at once, which wipes a removed key from memory. */
static void reload_keyring(void *barrier)
{
    if (failed(barrier_reload(barrier)))
        log_warn("keyring", "cannot read the stored keyring: %s", error_message());
    maintenance_wake(barrier);
}

static RESULT save(const Request *request, const Maintenance *maintenance)
{
    GUARD(maintenance_save(maintenance));
    return txn_after_commit(request->txn, reload_keyring, maintenance->barrier);
}

static RESULT read_key_status(Request *request, Response *response)
{
    Maintenance maintenance;
    GUARD(load(request, &maintenance));
    Json *data = response_data(request, response);
    json_set_int(data, "term", maintenance_newest(&maintenance).number);
    json_set_str(data, "install_time", time_format(request->arena, maintenance_newest(&maintenance).created));
    json_set_int(data, "encryptions", (int64_t)maintenance.encryptions);
    return OK;
}

static void install_new_term(void *barrier)
{
    reload_keyring(barrier);
    log_info("core", "installed new encryption key");
}

static RESULT rotate(Request *request, UNUSED Response *response)
{
    Barrier *barrier = NULL;
    GUARD(own_barrier(request, &barrier));
    GUARD(barrier_rotate(barrier, txn_store(request->txn), request->arena));
    return txn_after_commit(request->txn, install_new_term, barrier);
}

static RESULT read_rule(Request *request, Response *response)
{
    Maintenance maintenance;
    GUARD(load(request, &maintenance));
    Json *data = response_data(request, response);
    json_set_bool(data, "enabled", maintenance.rule.is_enabled);
    json_set_int(data, "max_operations", maintenance.rule.max_operations);
    if (maintenance.rule.interval > 0)
        json_set_str(data, "interval", duration_format(request->arena, maintenance.rule.interval));
    else
        json_set_int(data, "interval", 0);
    return OK;
}

static RESULT write_rule(Request *request, UNUSED Response *response)
{
    Maintenance maintenance;
    GUARD(load(request, &maintenance));
    RotationRule *rule = &maintenance.rule;
    rule->is_enabled = field_bool(request, "enabled", rule->is_enabled);
    rule->max_operations = field_int(request, "max_operations", rule->max_operations);
    rule->interval = field_duration(request, "interval", rule->interval);
    ENSURE(rule->interval == 0 || rule->interval >= MIN_INTERVAL, ERR_INVALID,
           "interval must be greater or equal to 24h0m0s");
    ENSURE(rule->max_operations >= MIN_OPERATIONS && rule->max_operations <= ROTATION_MAX_OPERATIONS, ERR_INVALID,
           "max_operations must be in the range [%d,%lld]", MIN_OPERATIONS, ROTATION_MAX_OPERATIONS);
    return save(request, &maintenance);
}

static RESULT read_throttle(Request *request, Response *response)
{
    Maintenance maintenance;
    GUARD(load(request, &maintenance));
    json_set_int(response_data(request, response), "records_per_second", maintenance.throttle.records_per_second);
    json_set_bool(response->data, "paused", maintenance.throttle.is_paused);
    return OK;
}

static RESULT write_throttle(Request *request, UNUSED Response *response)
{
    Maintenance maintenance;
    GUARD(load(request, &maintenance));
    Throttle *throttle = &maintenance.throttle;
    throttle->is_paused = field_bool(request, "paused", throttle->is_paused);
    throttle->records_per_second = field_int(request, "records_per_second", throttle->records_per_second);
    ENSURE(throttle->records_per_second >= 0 && throttle->records_per_second <= MAX_RECORDS_PER_SECOND, ERR_INVALID,
           "records_per_second must be in the range [0,%d]", MAX_RECORDS_PER_SECOND);
    return save(request, &maintenance);
}

/* Rounded down, so that 1 means all. */
static const Json *fraction_of(Arena *arena, int64_t part, int64_t whole)
{
    const int64_t millionths = whole > 0 ? (int64_t)((__int128)(part < whole ? part : whole) * 1000000 / whole) : 0;
    return json_new_double(arena, (double)millionths / 1e6);
}

static const char *term_state(const Maintenance *maintenance, size_t index)
{
    if (index + 1 == maintenance->terms.count)
        return "active";
    if (maintenance->terms.items[index].removed != 0)
        return "removed";
    return maintenance_is_unused(maintenance, index) ? "unused" : "in-use";
}

static Json *describe_term(const Maintenance *maintenance, size_t index)
{
    Arena *arena = maintenance->arena;
    const TermFacts *facts = &maintenance->terms.items[index];
    Json *term = json_new_object(arena);
    json_set_int(term, "term", facts->number);
    json_set_str(term, "fingerprint", hex_encode(arena, str_bytes(facts->fingerprint, FINGERPRINT_SIZE)));
    json_set_str(term, "state", str_of(term_state(maintenance, index)));
    json_set_time_or_null(arena, term, "creation_time", facts->created);
    json_set_time_or_null(arena, term, "removal_time", facts->removed);
    json_set_int(term, "records", maintenance->term_counts.counts[index]);
    json_set(term, "share",
             fraction_of(arena, maintenance->term_counts.counts[index],
                         term_counts_total(maintenance, maintenance->term_counts)));
    return term;
}

static const char *job_state(const Maintenance *maintenance, bool is_paused)
{
    const Reencryption *scan = &maintenance->scan;
    if (scan->found.term == 0 && maintenance_is_counted(maintenance) && !maintenance_needs_rewrite(maintenance))
        return term_counts_outdated(maintenance, maintenance->term_counts) > 0 ? "incomplete" : "idle";
    if (is_paused)
        return "paused";
    return (scan->found.term != 0 ? scan->rewrites : maintenance_is_counted(maintenance)) ? "running" : "counting";
}

static Json *describe_job(const Maintenance *maintenance, bool is_paused)
{
    Arena *arena = maintenance->arena;
    const Reencryption *scan = &maintenance->scan;
    const int64_t left = term_counts_outdated(maintenance, maintenance->term_counts);
    const int64_t total = term_counts_total(maintenance, maintenance->term_counts);
    const int64_t unseen = total - term_counts_total(maintenance, scan->found);
    const int64_t rate = is_paused ? 0 : reencryption_rate(scan);
    Json *job = json_new_object(arena);
    json_set_str(job, "state", str_of(job_state(maintenance, is_paused)));
    json_set_time_or_null(arena, job, "start_time", scan->started);
    json_set_int(job, "records_done", scan->rewritten);
    json_set_int(job, "records_left", left);
    json_set(job, "progress",
             maintenance_is_counted(maintenance) ? fraction_of(arena, total - left, total) : json_new_int(arena, 0));
    json_set_int(job, "records_per_second", rate);
    json_set(job, "seconds_left",
             scan->rewrites && rate > 0 ? json_new_int(arena, (unseen > left ? unseen : left) / rate + 1) : NULL);
    return job;
}

static RESULT read_keyring(Request *request, Response *response)
{
    Maintenance maintenance;
    GUARD(load(request, &maintenance));
    Maintenance of_server = maintenance;
    if (request->ns->parent != NULL)
        GUARD(maintenance_load(txn_database(request->txn)->barrier, maintenance.txn, request->arena, &of_server));
    GUARD(maintenance_refresh_counts(&maintenance));

    Json *terms = json_new_array(request->arena);
    for (size_t i = 0; i < maintenance.terms.count; i++)
        json_push(terms, describe_term(&maintenance, i));
    Json *data = response_data(request, response);
    json_set_int(data, "term", maintenance_newest(&maintenance).number);
    json_set(data, "terms", terms);
    json_set_int(data, "records", term_counts_total(&maintenance, maintenance.term_counts));
    json_set_time_or_null(request->arena, data, "count_time", maintenance.counted);
    json_set(data, "reencryption", describe_job(&maintenance, of_server.throttle.is_paused));
    return OK;
}

static void log_removal(void *term)
{
    log_info("core", "removed the encryption key of term %s", (const char *)term);
}

static RESULT remove_term(Request *request, UNUSED Response *response)
{
    int64_t number = 0;
    ENSURE(str_to_int(field_str(request, "term"), &number), ERR_INVALID, "a term is a whole number");
    Maintenance maintenance;
    GUARD(load(request, &maintenance));
    GUARD(maintenance_refresh_counts(&maintenance));
    GUARD(save(request, &maintenance));
    GUARD(maintenance_remove_term(&maintenance, number));
    return txn_after_commit(request->txn, log_removal,
                            (void *)str_format(request->arena, "%lld", (long long)number).ptr);
}

static const Field RULE_FIELDS[] = {
    {"enabled", FIELD_BOOL, "Whether the key is rotated automatically."},
    {"max_operations", FIELD_INT, "The number of encryptions after which it is."},
    {"interval", FIELD_DURATION, "The age at which it is: a day or more, or 0 for none."},
    {0},
};

static const Field THROTTLE_FIELDS[] = {
    {"records_per_second", FIELD_INT, "The most records to re-encrypt in a second, or 0 for no limit."},
    {"paused", FIELD_BOOL, "Stops counting and re-encrypting where they stand."},
    {0},
};

static const Field TERM_FIELDS[] = {
    {"term", FIELD_STRING, "The number of the term."},
    {0},
};

#define ROTATE_HELP "Adds a key to the keyring. It encrypts what is written from now on, and in time all older records."
#define RULE_HELP "When the keyring is rotated automatically."

const Route KEYRING_ROUTES[] = {
    {"key-status", "Describes the key that encrypts what is written now.", ROUTE_DATA_AT_TOP | ROUTE_ACTIVE_NODE,
     .read = read_key_status},
    {"rotate", ROTATE_HELP, ROUTE_SUDO | ROUTE_ACTIVE_NODE, .write = rotate},
    {"rotate/keyring", ROTATE_HELP, ROUTE_SUDO | ROUTE_ACTIVE_NODE, .write = rotate},
    {"rotate/config", RULE_HELP, ROUTE_ACTIVE_NODE, RULE_FIELDS, .read = read_rule, .write = write_rule},
    {"rotate/keyring/config", RULE_HELP, ROUTE_ACTIVE_NODE, RULE_FIELDS, .read = read_rule, .write = write_rule},
    {"keyring", "Lists the terms with the records under each, and how far re-encryption has come.", ROUTE_ACTIVE_NODE,
     .read = read_keyring},
    {"keyring/config", "How fast records are re-encrypted, for all keyrings together.",
     ROUTE_SUDO | ROUTE_ROOT_NAMESPACE | ROUTE_STRICT_FIELDS, THROTTLE_FIELDS, .read = read_throttle,
     .write = write_throttle},
    {"keyring/{term}", "Removes the key of a term that nothing is encrypted under.",
     ROUTE_SUDO | ROUTE_ACTIVE_NODE | ROUTE_STRICT_FIELDS, TERM_FIELDS, .remove = remove_term},
    {0},
};
