/* A `listener` block, checked and with its defaults filled in. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"

#define METRICS_PATH "/v1/sys/metrics"

/* How X-Forwarded-For is treated. */
typedef struct {
    StrList authorized; /* the ranges of trusted proxies; none means that the header is ignored */
    size_t hop_skips;
    bool reject_not_authorized;
    bool reject_not_present;
} ForwardingConfig;

/* A header for the replies whose status is in a range. */
typedef struct {
    int first_status;
    int status_count;
    Str name; /* in lower case */
    Str value;
} CustomHeader;

typedef struct {
    Str address; /* host:port; an empty host means every interface */
    bool http2;

    Str cluster_address; /* empty for the next port of `address` */
    bool fails_when_behind;
    bool forwards_without_index;
    Duration max_index_wait;

    bool tls_disable;
    Str tls_cert_file;
    Str tls_key_file;
    Duration tls_reload_interval; /* 0 if the files are read again only on SIGHUP */
    int tls_min_version;          /* 12 or 13 */
    int tls_max_version;
    Str tls_ciphers; /* for TLS 1.2. This and the next are lists in OpenSSL's form, or empty for the default */
    Str tls_groups;
    bool tls_require_client_cert;
    Str tls_client_ca_file; /* empty for the system's authorities */

    size_t max_request_size;
    size_t max_request_buffers; /* for all of its connections together */
    size_t max_request_memory;  /* for one request; 0 to go by the other limits */
    JsonLimits json_limits;
    Duration max_request_duration; /* 0 for the server's default */
    Duration read_header_timeout;
    Duration read_timeout;
    Duration write_timeout;
    Duration idle_timeout;

    ForwardingConfig forwarding;
    CustomHeader *headers; /* of two with the same name, the narrower range counts, and then the later */
    size_t header_count;

    bool allows_unauthed_rekey;
    bool allows_unauthed_generate_root;

    bool unauthenticated_metrics_access;
    bool disallow_metrics;
    Str metrics_only_path; /* if set, the one path that is served, and it gives the metrics */
} ListenerConfig;
