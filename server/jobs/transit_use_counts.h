/* Brings a node's counts of the uses of transit keys into storage. A standby sends its own to the active node. */
#pragma once

#include "server/cluster/cluster.h"

/* For the background thread. It blocks, and logs what goes wrong. */
void key_uses_pass_on(Node *node);

/* The active node's answer to a standby's counts. */
RESULT key_uses_answer(Cluster *cluster, Arena *arena, Message message, Message *out);
