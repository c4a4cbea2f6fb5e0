/* The server's configuration, checked and with its defaults filled in. Every string ends in a NUL. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"
#include "base/log.h"
#include "server/config/cells.h"
#include "server/config/listener.h"
#include "server/config/profile.h"

/* A `storage`, `seal` or `service_registration` block. Whoever implements the type checks its options. */
typedef struct {
    Str type;
    const Json *options; /* strings by name */
    Str where;           /* "file:line", for messages */
} TypedBlock;

/* An `audit` block. The device checks its options. */
typedef struct {
    Str type;
    Str path; /* without slashes at its ends; no two are the same */
    Str description;
    bool local;
    const Json *options; /* strings by name */
    Str where;
} AuditConfig;

typedef struct {
    Str metrics_prefix;
    bool disable_hostname;
    bool enable_hostname_label;
    Duration prometheus_retention_time; /* 0 turns the Prometheus form off */
    bool filter_default;
    StrList prefix_filter; /* each starts with `+` or `-` */
} TelemetryConfig;

/* An `external_keys` block: lets namespaces load a PKCS#11 library, or use the server's credentials for a cloud. */
typedef struct {
    Str type;
    Str name; /* of the library; both are empty for a cloud */
    Str library;
    StrList namespaces; /* "id:ID", "uuid:UUID", or "path:PATH" in which `*` stands for anything */
} ExternalKeyRule;

typedef struct Config {
    const ListenerConfig *listeners;
    size_t listener_count;
    TypedBlock storage;
    const TypedBlock *seals; /* none means Shamir's */
    size_t seal_count;
    const ExternalKeyRule *external_key_rules;
    size_t external_key_rule_count;
    const AuditConfig *audit_devices;
    size_t audit_device_count;
    bool unsafe_allow_api_audit_creation;
    bool allow_audit_log_prefixing;
    bool allow_unauthenticated_workflows;
    TelemetryConfig telemetry;
    TypedBlock service_registration; /* its type is empty if there is none */
    Profile initialize;
    Str api_addr;
    Str cluster_addr;
    Str cluster_name;
    CellsConfig cells;
    bool disable_standby_reads;
    Duration standby_max_staleness; /* 0 for linearizable reads */
    Duration default_lease_ttl;
    Duration max_lease_ttl;
    Duration default_max_request_duration;
    size_t cache_bytes;
    LogLevel log_level;
    bool has_log_level;                  /* whether a file sets it */
    _Atomic LogLevel log_requests_level; /* changes on SIGHUP */
    bool log_as_json;
    Str pid_file;
    bool has_ui;
} Config;

/* Reads and merges the files and folders, in order, into the arena. A failure names the file, line and cause; what is
 * merely ignored is added to `warnings`. */
RESULT config_load(Arena *arena, StrList paths, Config *out, StrList *warnings);

/* The same, as if a file that holds `first` came before the others. */
RESULT config_load_after(Arena *arena, Str first, StrList paths, Config *out, StrList *warnings);

/* The environment's BAO_<name>, or else VAULT_<name>; empty if neither is set. */
Str config_variable(const char *name);

/* Reads "standard" or "json". */
MUST_USE bool config_parse_log_format(Str name, bool *as_json);
