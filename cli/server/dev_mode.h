/* Development mode: a server in memory that starts unsealed, with `secret/` mounted. */
#pragma once

#include "cli/core/flags.h"
#include "server/lifecycle/lifecycle.h"
#include "server/node.h"

typedef struct {
    Arena *arena;
    const Flags *flags;
    Str settings; /* the configuration that the flags stand for */
    Str url;
    Str ca_file; /* empty without TLS */
    InitResult keys;
} DevMode;

/* Sets `out` to NULL unless the flags ask for development mode. Under -dev-tls it writes the certificates. */
RESULT dev_mode_new(Arena *arena, const Flags *flags, DevMode **out);

/* Initialises and unseals the node, and leaves the root token where command-line clients look for it. */
RESULT dev_mode_initialise(DevMode *dev, Node *node);

/* Prints the address, the unseal key and the root token. */
void dev_mode_print(const DevMode *dev);
