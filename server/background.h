/* The thread that works through the agenda while the node serves: expiry and sweeps. */
#pragma once

#include "server/node.h"

typedef struct Background Background;

RESULT background_start(Node *node, Background **out);

/* Waits for the step under way, and frees. */
void background_stop(Background *background);
