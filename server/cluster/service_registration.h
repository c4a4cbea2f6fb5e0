/* Service registration: a thread keeps the labels of the server's pod up to date, so that Services can select on
 * them. */
#pragma once

#include "server/cluster/cluster.h"

typedef struct Registration Registration;

/* Sets `out` to NULL if none is configured. An API server that does not answer does not fail this call: the thread
 * keeps trying. */
RESULT registration_start(const Config *config, Lifecycle *lifecycle, Cluster *cluster, Registration **out);

/* Tries once to label the pod as shut down, and frees. */
void registration_stop(Registration *registration);
