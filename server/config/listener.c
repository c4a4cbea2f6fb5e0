/* The `listener` block. */
#include "server/config/blocks.h"

#define DEFAULT_MAX_REQUEST_SIZE ((size_t)32 << 20)
#define DEFAULT_MAX_JSON_MEMORY (DEFAULT_MAX_REQUEST_SIZE + ((size_t)512 << 10))
#define DEFAULT_MAX_JSON_STRINGS 1000

/* Without these a listener would be more open than its operator believes. */
#define GUARDED_KEYS "tls_* x_forwarded_for_* proxy_protocol_* telemetry"

/* 0 keeps the default, and a negative number lifts the limit. */
static RESULT read_limit(Section *block, const char *key, size_t unlimited, size_t *out)
{
    int64_t limit = 0;
    GUARD(section_int(block, key, &limit));
    if (limit != 0)
        *out = limit < 0 ? unlimited : (size_t)limit;
    return OK;
}

static RESULT read_tls_version(Section *block, const char *key, int *out)
{
    Str name = STR_EMPTY;
    GUARD(section_string(block, key, &name));
    if (name.len == 0)
        return OK;
    SECTION_ENSURE(str_is(name, "tls12") || str_is(name, "tls13"), block, key, "\"%s\" must be tls12 or tls13", key);
    *out = str_is(name, "tls12") ? 12 : 13;
    return OK;
}

static RESULT read_tls(Section *block, ListenerConfig *out)
{
    GUARD(section_bool(block, "tls_disable", &out->tls_disable));
    GUARD(section_string(block, "tls_cert_file", &out->tls_cert_file));
    GUARD(section_string(block, "tls_key_file", &out->tls_key_file));
    GUARD(read_tls_version(block, "tls_min_version", &out->tls_min_version));
    GUARD(read_tls_version(block, "tls_max_version", &out->tls_max_version));
    SECTION_ENSURE(out->tls_min_version <= out->tls_max_version, block, "tls_max_version",
                   "\"tls_max_version\" is below \"tls_min_version\"");
    SECTION_ENSURE(out->tls_disable || (out->tls_cert_file.len > 0 && out->tls_key_file.len > 0), block, NULL,
                   "a listener needs \"tls_cert_file\" and \"tls_key_file\", or \"tls_disable\"");
    return OK;
}

RESULT config_read_listener(Section *block, ListenerConfig *out)
{
    SECTION_ENSURE(str_eq_fold(block->labels[0], STR("tcp")), block, NULL, "unsupported listener type \"%s\"",
                   block->labels[0].ptr);
    *out = (ListenerConfig){
        .address = STR("127.0.0.1:8200"),
        .tls_cert_file = STR_EMPTY,
        .tls_key_file = STR_EMPTY,
        .tls_min_version = 12,
        .tls_max_version = 13,
        .max_request_size = DEFAULT_MAX_REQUEST_SIZE,
        .json_limits = {.max_strings = DEFAULT_MAX_JSON_STRINGS, .max_memory = DEFAULT_MAX_JSON_MEMORY},
    };
    GUARD(section_string(block, "address", &out->address));
    GUARD(read_tls(block, out));
    GUARD(read_limit(block, "max_request_size", SIZE_MAX, &out->max_request_size));
    GUARD(read_limit(block, "max_request_json_memory", 0, &out->json_limits.max_memory));
    GUARD(read_limit(block, "max_request_json_strings", 0, &out->json_limits.max_strings));
    return section_finish(block, GUARDED_KEYS);
}
