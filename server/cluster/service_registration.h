/* Service registration: a thread keeps the labels of the server's pod true, so that Services can select on them. */
#pragma once

#include "server/cluster/cluster.h"

typedef struct Registration Registration;

/* Sets `out` to NULL if none is configured. An API server that is away is no failure: it is tried again and again. */
RESULT registration_start(const Config *config, Lifecycle *lifecycle, Cluster *cluster, Registration **out);

/* Tries once to label the pod as shut down, and frees. */
void registration_stop(Registration *registration);
