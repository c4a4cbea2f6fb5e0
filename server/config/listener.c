/* The `listener` block. */
#include "base/net/address_template.h"
#include "base/net/cidr.h"
#include "base/net/connect.h"
#include "server/config/blocks.h"

#define DEFAULT_MAX_REQUEST_SIZE ((size_t)32 << 20)
#define DEFAULT_MAX_JSON_MEMORY (DEFAULT_MAX_REQUEST_SIZE + ((size_t)512 << 10))
#define DEFAULT_BUFFERS_IN_REQUESTS 8
#define DEFAULT_MAX_JSON_STRINGS 1000
#define LEAST_INDEX_WAIT (25 * MILLISECOND)

/* Leaves `out` alone if the key is absent. */
static RESULT read_bind_address(Section *block, const char *key, Str *out)
{
    Str text = STR_EMPTY;
    GUARD(section_string(block, key, &text));
    if (text.len == 0)
        return OK;
    GUARD(error_context(address_resolve(block->arena, text, out), "%s: \"%s\"", section_where(block, key).ptr, key));
    Str host;
    int64_t port = 0;
    SECTION_ENSURE(network_split(*out, &host, &port), block, key, "\"%s\" must be host:port", key);
    SECTION_ENSURE(
        host.len > 0 || str_eq(*out, text), block, key,
        "the template in \"%s\" finds no address, and without one the server would listen on every interface", key);
    return OK;
}

/* 0 keeps the default, and a negative number lifts the limit. */
static RESULT read_limit(Section *block, const char *key, size_t usual, size_t unlimited, size_t *out)
{
    int64_t limit = 0;
    GUARD(section_int(block, key, &limit));
    *out = limit == 0 ? usual : limit < 0 ? unlimited : (size_t)limit;
    return OK;
}

static RESULT read_timeout(Section *block, const char *key, Duration usual, Duration *out)
{
    *out = usual;
    return section_positive_duration(block, key, out);
}

static size_t usual_buffers(size_t max_request_size)
{
    const size_t size = max_request_size > DEFAULT_MAX_REQUEST_SIZE ? max_request_size : DEFAULT_MAX_REQUEST_SIZE;
    return size < SIZE_MAX / DEFAULT_BUFFERS_IN_REQUESTS ? size * DEFAULT_BUFFERS_IN_REQUESTS : SIZE_MAX;
}

static RESULT read_limits(Section *block, ListenerConfig *out)
{
    GUARD(read_limit(block, "max_request_size", DEFAULT_MAX_REQUEST_SIZE, SIZE_MAX, &out->max_request_size));
    GUARD(read_limit(block, "max_request_buffers", usual_buffers(out->max_request_size), SIZE_MAX,
                     &out->max_request_buffers));
    GUARD(read_limit(block, "max_request_memory", 0, SIZE_MAX, &out->max_request_memory));
    GUARD(read_limit(block, "max_request_json_memory", DEFAULT_MAX_JSON_MEMORY, 0, &out->json_limits.max_memory));
    GUARD(read_limit(block, "max_request_json_strings", DEFAULT_MAX_JSON_STRINGS, 0, &out->json_limits.max_strings));
    GUARD(section_duration(block, "max_request_duration", &out->max_request_duration));
    GUARD(read_timeout(block, "http_read_header_timeout", 10 * SECOND, &out->read_header_timeout));
    GUARD(read_timeout(block, "http_read_timeout", 30 * SECOND, &out->read_timeout));
    GUARD(read_timeout(block, "http_idle_timeout", 5 * MINUTE, &out->idle_timeout));
    return read_timeout(block, "http_write_timeout", 5 * MINUTE, &out->write_timeout);
}

/* OpenBao takes an address with a port, or in brackets, and compares the address alone. */
static bool parse_proxy(Arena *arena, Str *range)
{
    Cidr parsed;
    Str host;
    int64_t port = 0;
    if (cidr_parse(*range, &parsed))
        return true;
    if (!network_split(*range, &host, &port))
        host = str_without_suffix(str_without_prefix(*range, STR("[")), STR("]"));
    *range = str_copy(arena, host);
    return cidr_parse(*range, &parsed);
}

static RESULT read_forwarding(Section *block, ForwardingConfig *out)
{
    const char *ranges = "x_forwarded_for_authorized_addrs";
    GUARD(section_strings(block, ranges, &out->authorized));
    for (size_t i = 0; i < out->authorized.count; i++)
        SECTION_ENSURE(parse_proxy(block->arena, &out->authorized.items[i]), block, ranges,
                       "\"%s\" must hold IP addresses or ranges", ranges);
    const char *skips = "x_forwarded_for_hop_skips";
    int64_t count = 0;
    GUARD(section_int(block, skips, &count));
    SECTION_ENSURE(count >= 0, block, skips, "\"%s\" cannot be negative", skips);
    out->hop_skips = (size_t)count;
    GUARD(section_bool(block, "x_forwarded_for_reject_not_authorized", &out->reject_not_authorized));
    return section_bool(block, "x_forwarded_for_reject_not_present", &out->reject_not_present);
}

static RESULT read_cluster_settings(Section *block, ListenerConfig *out)
{
    const char *key = "consistency_fallback_behavior";
    Str fallback = STR_EMPTY;
    GUARD(read_bind_address(block, "cluster_address", &out->cluster_address));
    GUARD(section_string(block, key, &fallback));
    out->fails_when_behind = str_is(fallback, "fail");
    SECTION_ENSURE(fallback.len == 0 || out->fails_when_behind || str_is(fallback, "forward-active-node"), block, key,
                   "\"%s\" must be \"fail\" or \"forward-active-node\"", key);
    GUARD(section_bool(block, "consistency_missing_header_forward", &out->forwards_without_index));
    GUARD(section_duration(block, "consistency_max_index_wait", &out->max_index_wait));
    out->max_index_wait = out->max_index_wait > LEAST_INDEX_WAIT ? out->max_index_wait : LEAST_INDEX_WAIT;
    return OK;
}

static RESULT read_legacy_routes(Section *block, ListenerConfig *out)
{
    bool no_rekey = true;
    bool no_generate_root = true;
    GUARD(section_bool(block, "disable_unauthed_rekey_endpoints", &no_rekey));
    GUARD(section_bool(block, "disable_unauthed_generate_root_endpoints", &no_generate_root));
    out->allows_unauthed_rekey = !no_rekey;
    out->allows_unauthed_generate_root = !no_generate_root;
    return OK;
}

static RESULT read_telemetry(Section *block, ListenerConfig *out)
{
    bool is_metrics_only = false;
    Str path = STR_EMPTY;
    GUARD(section_bool(block, "unauthenticated_metrics_access", &out->unauthenticated_metrics_access));
    GUARD(section_bool(block, "disallow_metrics", &out->disallow_metrics));
    GUARD(section_bool(block, "metrics_only", &is_metrics_only));
    GUARD(section_string(block, "metrics_path", &path));
    if (is_metrics_only && out->disallow_metrics)
        section_warn(block, "metrics_only", "with \"metrics_only\" and \"disallow_metrics\" nothing is served");
    if (path.len > 0 && !is_metrics_only)
        section_ignore(block, "metrics_path", "it needs \"metrics_only\"");
    else if (path.len > 0 && path.ptr[0] != '/')
        section_warn(block, "metrics_path", "no request can match a \"metrics_path\" without a slash in front");
    if (is_metrics_only)
        out->metrics_only_path = path.len > 0 ? path : STR(METRICS_PATH);
    return section_finish(block, NULL);
}

/* Without the protocol, bound addresses, quotas and the audit log would take the proxy for the client. */
static RESULT refuse_proxy_protocol(Section *block)
{
    const char *key = "proxy_protocol_behavior";
    Str behavior = STR_EMPTY;
    GUARD(section_string(block, key, &behavior));
    SECTION_ENSURE(behavior.len == 0, block, key,
                   "the PROXY protocol is not supported, so \"%s\" is not safe to ignore; have the proxy send "
                   "X-Forwarded-For, and set \"x_forwarded_for_authorized_addrs\"",
                   key);
    return OK;
}

/* A misspelling of a key that turns clients away. */
static bool is_unsafe_to_ignore(Str key, const HclValue *value)
{
    bool is_on = false;
    return str_to_bool(value->text, &is_on) && is_on &&
           (str_glob(STR("tls_require*cert*"), key) || str_starts(key, STR("x_forwarded_for_reject")));
}

RESULT config_read_listener(Section *block, ListenerConfig *out)
{
    SECTION_ENSURE(str_eq_fold(block->labels[0], STR("tcp")), block, NULL, "unsupported listener type \"%s\"",
                   block->labels[0].ptr);
    *out = (ListenerConfig){.address = STR("127.0.0.1:8200")};
    GUARD(read_bind_address(block, "address", &out->address));
    GUARD(refuse_proxy_protocol(block));
    GUARD(section_bool(block, "http2", &out->http2));
    GUARD(config_read_listener_tls(block, out));
    GUARD(read_limits(block, out));
    GUARD(read_cluster_settings(block, out));
    GUARD(read_forwarding(block, &out->forwarding));
    GUARD(config_read_listener_headers(block, out));
    GUARD(read_legacy_routes(block, out));

    Sections telemetry;
    GUARD(section_blocks(block, "telemetry", 0, &telemetry));
    for (size_t i = 0; i < telemetry.count; i++)
        GUARD(read_telemetry(&telemetry.items[i], out));
    return section_finish(block, is_unsafe_to_ignore);
}
