/* Writes the metrics that the `telemetry` configuration lets through, under the names that it gives them. */
#pragma once

#include "base/metrics.h"
#include "server/config/config.h"

typedef struct {
    const TelemetryConfig *config;
    Str hostname;
    Str cluster_name;
    const MetricReading *readings;
    size_t count;
} MetricsReport;

/* Prometheus's text format, in the arena. */
Str metrics_as_prometheus(Arena *arena, const MetricsReport *report);

/* OpenBao's JSON form, which shows recent counts and not totals. */
Json *metrics_as_json(Arena *arena, const MetricsReport *report, Time now);
