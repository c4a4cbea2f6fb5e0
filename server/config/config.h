/* The server's configuration, checked and with its defaults filled in. Every string ends in a NUL. */
#pragma once

#include "base/clock.h"
#include "base/json.h"
#include "base/log.h"

typedef struct {
    Str address; /* host:port; an empty host means every interface */
    bool tls_disable;
    Str tls_cert_file;
    Str tls_key_file;
    int tls_min_version; /* 12 or 13 */
    int tls_max_version;
    size_t max_request_size;
    JsonLimits json_limits;
} ListenerConfig;

/* A `storage` or `seal` block. Whoever implements the type checks its options. */
typedef struct {
    Str type;
    const Json *options; /* strings by name */
    Str where;           /* "file:line", for messages */
} TypedBlock;

typedef struct {
    const ListenerConfig *listeners;
    size_t listener_count;
    TypedBlock storage;
    const TypedBlock *seals; /* none means Shamir's */
    size_t seal_count;
    Str api_addr;
    Str cluster_addr;
    Str cluster_name;
    Duration default_lease_ttl;
    Duration max_lease_ttl;
    size_t cache_bytes;
    LogLevel log_level;
    bool log_as_json;
} Config;

/* Reads and merges the files and folders, in order, into the arena. A failure names the file, line and cause; what is
 * merely ignored is added to `warnings`. */
RESULT config_load(Arena *arena, StrList paths, Config *out, StrList *warnings);
