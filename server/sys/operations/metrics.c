/* `sys/metrics`: the node's metrics, as JSON or for Prometheus. */
#include <limits.h>
#include <malloc.h>
#include <unistd.h>

#include "api/records/cache.h"
#include "server/cluster/cluster.h"
#include "server/lifecycle/lifecycle.h"
#include "server/pipeline/pipeline.h"
#include "server/sys/operations/metrics_format.h"
#include "server/sys/routes.h"

#define PROMETHEUS_TYPE STR("text/plain; version=0.0.4; charset=utf-8")

/* Dashboards expect these before anything has been recorded in them. */
static const struct {
    MetricKind kind;
    const char *name;
} ALWAYS_SHOWN[] = {
    {METRIC_GAUGE, "rollback.inflight"},
};

static void set_metric(MetricKind kind, const char *name, uint64_t value)
{
    metric_set(metric_register(kind, str_of(name)), (int64_t)value);
}

/* Copies values that are counted elsewhere. Doing it only when metrics are read costs other requests nothing. */
static void take_samples(const Services *services)
{
    for (size_t i = 0; i < COUNT_OF(ALWAYS_SHOWN); i++)
        metric_register(ALWAYS_SHOWN[i].kind, str_of(ALWAYS_SHOWN[i].name));

    const bool unsealed = lifecycle_is_unsealed(services->lifecycle);
    set_metric(METRIC_GAUGE, "core.active", unsealed && !cluster_is_standby(services->cluster));
    set_metric(METRIC_GAUGE, "core.unsealed", unsealed);

    const struct mallinfo2 heap = mallinfo2();
    set_metric(METRIC_GAUGE, "runtime.alloc_bytes", heap.uordblks + heap.hblkhd);
    set_metric(METRIC_GAUGE, "runtime.sys_bytes", heap.arena + heap.hblkhd);

    const CacheStats cache = cache_stats(services->database->cache);
    set_metric(METRIC_COUNTER, "cache.hit", cache.hits);
    set_metric(METRIC_COUNTER, "cache.miss", cache.misses);
    set_metric(METRIC_COUNTER, "cache.write", cache.writes);
    set_metric(METRIC_COUNTER, "cache.delete", cache.deletes);
    set_metric(METRIC_GAUGE, "cache.bytes", cache.bytes);
}

static RESULT make_report(Arena *arena, const Services *services, MetricsReport *out)
{
    char hostname[HOST_NAME_MAX + 1] = {0};
    ENSURE(gethostname(hostname, HOST_NAME_MAX) == 0, ERR_INTERNAL, "cannot read the host's name");
    take_samples(services);
    MetricReading *readings = NULL;
    GUARD(metrics_read(arena, clock_monotonic(), &readings, &out->count));
    out->readings = readings;
    out->config = &services->config->telemetry;
    out->hostname = str_copy(arena, str_of(hostname));
    out->cluster_name = lifecycle_cluster(services->lifecycle).name;
    return OK;
}

static bool wants_prometheus(const Request *request)
{
    const Str accept = headers_get(request->origin->headers, "accept");
    return field_str(request, "format").len > 0 || str_starts(accept, STR("application/openmetrics-text")) ||
           str_starts(accept, STR("prometheus/telemetry"));
}

static RESULT read_metrics(Request *request, Response *response)
{
    const Services *services = request->origin->services;
    const Str format = field_str(request, "format");
    ENSURE(format.len == 0 || str_is(format, "prometheus"), ERR_INVALID, "format must be \"prometheus\" or empty");
    ENSURE(!wants_prometheus(request) || services->config->telemetry.prometheus_retention_time > 0, ERR_INVALID,
           "prometheus is not enabled");
    GUARD(txn_require_blocking(request->txn)); /* measuring the heap walks it */

    MetricsReport report;
    GUARD(make_report(request->arena, services, &report));
    if (wants_prometheus(request)) {
        response->content_type = PROMETHEUS_TYPE;
        response->raw_body = metrics_as_prometheus(request->arena, &report);
    } else {
        response->content_type = STR("application/json");
        response->raw_body = json_to_text(request->arena, metrics_as_json(request->arena, &report, request->now));
    }
    return OK;
}

static const Field METRICS_FIELDS[] = {
    {"format", FIELD_STRING, "`prometheus` for Prometheus's text format. The default is JSON."},
    {0},
};

const Route METRICS_ROUTES[] = {
    {"metrics", "Reports the node's metrics.", ROUTE_ROOT_NAMESPACE | ROUTE_TELEMETRY, METRICS_FIELDS,
     .read = read_metrics},
    {0},
};
