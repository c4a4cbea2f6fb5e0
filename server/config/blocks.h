/* The readers of each kind of block. Those given a file's top level merge what they find into `config`. */
#pragma once

#include "server/config/config.h"
#include "server/config/section.h"

/* One `listener` block, whose first label is its type. */
RESULT config_read_listener(Section *block, ListenerConfig *out);
RESULT config_read_listener_tls(Section *block, ListenerConfig *out);
RESULT config_read_listener_headers(Section *block, ListenerConfig *out);

RESULT config_read_external_key_rule(Section *block, ExternalKeyRule *out);

/* `api_addr` or `cluster_addr` under some name, with its template resolved. */
RESULT config_read_advertised(Section *section, const char *key, Str *out);

/* Older configurations have these addresses in the `storage` block. They apply if no file has them at its top level. */
typedef struct {
    Str api_addr;
    Str cluster_addr;
} StorageAddresses;

/* Listeners, seals, audit devices and `initialize` blocks add up over the files. Of the others, the last file's counts.
 */
RESULT config_read_blocks(Section *top, Config *config, StorageAddresses *addresses);

TelemetryConfig config_default_telemetry(void);
