#include "server/sys/operations/metrics_format.h"

#include <ctype.h>
#include <math.h>

/* "prefix.core.unsealed", with the host's name after the prefix of a gauge unless that is turned off. */
static Str full_name(Arena *arena, const MetricsReport *report, const MetricReading *reading)
{
    const TelemetryConfig *config = report->config;
    StrList parts = {0};
    if (config->metrics_prefix.len > 0)
        strlist_add(arena, &parts, config->metrics_prefix);
    if (reading->kind == METRIC_GAUGE && !config->disable_hostname && !config->enable_hostname_label)
        strlist_add(arena, &parts, report->hostname);
    strlist_add(arena, &parts, reading->name);
    return strlist_join(arena, parts, STR("."));
}

/* The longest matching rule decides, and of two equally long rules the blocking one wins. */
static bool is_allowed(const TelemetryConfig *config, Str name)
{
    bool allowed = config->filter_default;
    size_t longest = 0;
    STRLIST_EACH (rule, config->prefix_filter) {
        const bool allows = str_starts(*rule, STR("+"));
        if (str_starts(name, str_from(*rule, 1)) && (rule->len > longest || (rule->len == longest && !allows))) {
            allowed = allows;
            longest = rule->len;
        }
    }
    return allowed;
}

static Json *labels_of(Arena *arena, const MetricsReport *report, const MetricReading *reading)
{
    Json *labels = json_new_object(arena);
    if (reading->kind == METRIC_GAUGE && str_starts(reading->name, STR("core.")))
        json_set_str(labels, "cluster", report->cluster_name);
    if (report->config->enable_hostname_label)
        json_set_str(labels, "host", report->hostname);
    return labels;
}

static Str prometheus_name(Arena *arena, Str name)
{
    Buf out = buf_new(arena);
    if (name.len > 0 && isdigit((unsigned char)name.ptr[0]))
        buf_add_byte(&out, '_');
    for (size_t i = 0; i < name.len; i++)
        buf_add(&out, isalnum((unsigned char)name.ptr[i]) ? str_slice(name, i, i + 1) : STR("_"));
    return buf_str(&out);
}

static void add_label_value(Buf *out, Str value)
{
    for (size_t i = 0; i < value.len; i++) {
        const Str byte = str_slice(value, i, i + 1);
        if (str_has_byte(STR("\\\"\n"), value.ptr[i]))
            buf_add_byte(out, '\\');
        buf_add(out, value.ptr[i] == '\n' ? STR("n") : byte);
    }
}

static void add_sample(Buf *out, Str name, const char *suffix, const Json *labels, double value)
{
    buf_format(out, "%.*s%s", STR_ARG(name), suffix);
    JSON_EACH_MEMBER (label, labels) {
        buf_format(out, "%c%.*s=\"", label == labels->members ? '{' : ',', STR_ARG(label->key));
        add_label_value(out, json_as_str(label->value));
        buf_add_byte(out, '"');
    }
    if (json_count(labels) > 0)
        buf_add_byte(out, '}');
    if (isnan(value))
        buf_add(out, STR(" NaN\n"));
    else
        buf_format(out, " %.15g\n", value);
}

static void add_family(Buf *out, Str name, Json *labels, const MetricReading *reading)
{
    static const char *const types[] = {
        [METRIC_COUNTER] = "counter", [METRIC_GAUGE] = "gauge", [METRIC_SUMMARY] = "summary"};
    buf_format(out, "# TYPE %.*s %s\n", STR_ARG(name), types[reading->kind]);
    if (reading->kind != METRIC_SUMMARY) {
        add_sample(out, name, "", labels, (double)reading->value);
        return;
    }
    for (size_t i = 0; i < METRIC_QUANTILE_COUNT; i++) {
        json_set_str(labels, "quantile", str_format(out->arena, "%g", METRIC_QUANTILES[i]));
        add_sample(out, name, "", labels, reading->recent.quantiles[i]);
    }
    json_remove(labels, STR("quantile"));
    add_sample(out, name, "_sum", labels, reading->sum);
    add_sample(out, name, "_count", labels, (double)reading->value);
}

Str metrics_as_prometheus(Arena *arena, const MetricsReport *report)
{
    Buf out = buf_new(arena);
    StrList written = {0};
    for (const MetricReading *reading = report->readings; reading < report->readings + report->count; reading++) {
        const Str dotted = full_name(arena, report, reading);
        const Str name = prometheus_name(arena, dotted);
        /* Two names can become one here, and a repeated family would spoil the whole scrape. */
        if (!is_allowed(report->config, dotted) || strlist_has(written, name))
            continue;
        strlist_add(arena, &written, name);
        add_family(&out, name, labels_of(arena, report, reading), reading);
    }
    return buf_str(&out);
}

/* A counter with the value n is shown as n observations of 1. */
static void describe_recent(Arena *arena, const MetricReading *reading, Json *entry)
{
    const bool is_summary = reading->kind == METRIC_SUMMARY;
    const double count = (double)reading->recent.count;
    const double sum = is_summary ? reading->recent.sum : count;
    json_set_int(entry, "Count", reading->recent.count);
    json_set(entry, "Rate", json_new_double(arena, sum / reading->recent.seconds));
    json_set(entry, "Sum", json_new_double(arena, sum));
    json_set(entry, "Min", json_new_double(arena, is_summary ? reading->recent.min : 1));
    json_set(entry, "Max", json_new_double(arena, is_summary ? reading->recent.max : 1));
    json_set(entry, "Mean", json_new_double(arena, sum / count));
    json_set(entry, "Stddev", json_new_double(arena, reading->recent.deviation));
}

Json *metrics_as_json(Arena *arena, const MetricsReport *report, Time now)
{
    Json *lists[] = {[METRIC_COUNTER] = json_new_array(arena),
                     [METRIC_GAUGE] = json_new_array(arena),
                     [METRIC_SUMMARY] = json_new_array(arena)};
    for (const MetricReading *reading = report->readings; reading < report->readings + report->count; reading++) {
        const Str name = full_name(arena, report, reading);
        if (!is_allowed(report->config, name) || (reading->kind != METRIC_GAUGE && reading->recent.count == 0))
            continue;
        Json *entry = json_new_object(arena);
        json_set_str(entry, "Name", name);
        if (reading->kind == METRIC_GAUGE)
            json_set_int(entry, "Value", reading->value);
        else
            describe_recent(arena, reading, entry);
        json_set(entry, "Labels", labels_of(arena, report, reading));
        json_push(lists[reading->kind], entry);
    }

    const Str time = time_format(arena, now);
    Json *body = json_new_object(arena);
    json_set_str(
        body, "Timestamp",
        str_format(arena, "%.*s %.*s +0000 UTC", STR_ARG(str_slice(time, 0, 10)), STR_ARG(str_slice(time, 11, 19))));
    json_set(body, "Gauges", lists[METRIC_GAUGE]);
    json_set(body, "Points", json_new_array(arena));
    json_set(body, "Counters", lists[METRIC_COUNTER]);
    json_set(body, "Samples", lists[METRIC_SUMMARY]);
    return body;
}
