#include "server/audit/device.h"

#include "base/hcl/block_options.h"
#include "base/os/file.h"

#define LARGEST_FOR_GITLAB (((int64_t)1 << 20) - 1)
#define LEAST_MAX_ENTRY_BYTES ((int64_t)16 << 10)

static const struct {
    const char *type;
    RESULT (*open)(Arena *arena, const Json *options, Duration timeout, Sink **out);
    const char *timeout_option;
    Duration timeout;
    int64_t max_entry_bytes;
} TYPES[] = {
    {"file", file_sink_open, "write_timeout", 5 * SECOND},
    {"http", http_sink_open, "request_timeout", 5 * SECOND, LARGEST_FOR_GITLAB},
    {"socket", socket_sink_open, "write_timeout", 2 * SECOND},
    {"syslog", syslog_sink_open, "write_timeout", 2 * SECOND},
};

/* In OpenBao 0 means no deadline. Here every device has one. */
#define LONGEST_TIMEOUT (90 * SECOND)

bool device_type_is_known(Str type)
{
    for (size_t i = 0; i < COUNT_OF(TYPES); i++) {
        if (str_is(type, TYPES[i].type))
            return true;
    }
    return false;
}

const Json *device_spec(Arena *arena, Str type, Str path, Str description, bool local, const Json *options)
{
    Json *spec = json_new_object(arena);
    json_set_str(spec, "description", description);
    json_set_bool(spec, "local", local);
    json_set(spec, "options", options);
    json_set_str(spec, "path", str_concat(arena, path, STR("/")));
    json_set_str(spec, "type", type);
    return spec;
}

/* GitLab sets this one from the environment. */
static RESULT read_required(Arena *arena, const Json *options, bool *out)
{
    Str text;
    GUARD(file_resolve_value(arena, json_get_str(options, "required"), &text));
    ENSURE(text.len == 0 || str_to_bool(text, out), ERR_INVALID, "required must be true or false");
    return OK;
}

bool device_spec_is_required(Arena *arena, const Json *spec)
{
    bool is_required = false;
    return failed(read_required(arena, json_get(spec, "options"), &is_required)) || is_required;
}

static RESULT read_common_options(Device *device, const Json *options)
{
    EntryFormat *format = &device->format;
    const Str name = json_get_str(options, "format");
    ENSURE(name.len == 0 || str_is(name, "json"), ERR_INVALID, "unknown format type \"%.*s\"", STR_ARG(name));
    format->hmac_accessor = true;
    GUARD(option_bool(options, "hmac_accessor", &format->hmac_accessor));
    GUARD(option_bool(options, "log_raw", &format->log_raw));
    GUARD(option_bool(options, "elide_list_responses", &format->elide_list_responses));
    GUARD(option_text(device->arena, options, "prefix", &format->prefix));
    ENSURE(!str_has_byte(format->prefix, '\n'), ERR_INVALID, "prefix has a line break in it");
    GUARD(option_count(options, "max_entry_bytes", LEAST_MAX_ENTRY_BYTES, INT64_MAX, &format->max_entry_bytes));
    GUARD(option_bool(options, "skip_test", &device->skips_test));
    return read_required(device->arena, options, &device->is_required);
}

static RESULT open_sink(Device *device)
{
    const Str type = json_get_str(device->spec, "type");
    const Json *options = json_get(device->spec, "options");
    for (size_t i = 0; i < COUNT_OF(TYPES); i++) {
        if (!str_is(type, TYPES[i].type))
            continue;
        device->format.max_entry_bytes = TYPES[i].max_entry_bytes;
        GUARD(read_common_options(device, options));
        device->timeout = TYPES[i].timeout;
        GUARD(option_duration(options, TYPES[i].timeout_option, &device->timeout));
        if (device->timeout == 0 || device->timeout > LONGEST_TIMEOUT)
            device->timeout = LONGEST_TIMEOUT;
        return TYPES[i].open(device->arena, options, device->timeout, &device->sink);
    }
    return FAIL(ERR_INVALID, "unknown backend type: \"%.*s\"", STR_ARG(type));
}

Result device_open(const Json *spec, Device **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    Device *device = arena != NULL ? ARENA_NEW(arena, Device) : NULL;
    ENSURE_ALLOCATED(device);
    *device = (Device){.arena = arena, .spec = json_clone(arena, spec)};
    device->path = json_get_str(device->spec, "path");
    GUARD(arena_check(arena));
    ENSURE(!failed(open_sink(device)), ERR_INVALID, "%s", error_message());
    GUARD(arena_check(arena));
    device->arena = TAKE(arena);
    *out = device;
    return OK;
}

Result device_test(const Device *device)
{
    if (device->skips_test)
        return OK;
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Buf line = buf_new(arena);
    GUARD(entry_write_test(&line, &device->format));
    const Result written = device->sink->write(device->sink, 0, buf_str(&line), clock_monotonic() + device->timeout);
    ENSURE(!failed(written), ERR_INVALID, "audit backend failed test message: %s", error_message());
    return OK;
}

Result device_start(Device *device)
{
    const Str name = str_without_suffix(device->path, STR("/"));
    device->request_failures =
        metric_register(METRIC_COUNTER, str_format(device->arena, "audit.%.*s.log_request_failure", STR_ARG(name)));
    device->response_failures =
        metric_register(METRIC_COUNTER, str_format(device->arena, "audit.%.*s.log_response_failure", STR_ARG(name)));
    return device_queue_start(device->arena, device->sink, device->path, device->timeout, &device->device_queue);
}

void device_close(Device *device)
{
    /* A thread that is stuck in the sink may still wake, so then nothing of the device can be freed. */
    if (device->device_queue == NULL || device_queue_stop(device->device_queue))
        arena_free(device->arena);
}
