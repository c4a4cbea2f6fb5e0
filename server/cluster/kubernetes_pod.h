/* The server's own pod, as the Kubernetes API server knows it. */
#pragma once

#include "server/config/config.h"

typedef struct {
    Str url;
    Str token_file;
    Str ca_file;
} Pod;

/* Finds the pod from a `service_registration` block and the environment. Sends nothing. */
RESULT pod_locate(Arena *arena, const TypedBlock *block, Pod *out);

/* Sets these labels, and leaves the others. Reads the token anew, since the kubelet replaces it. */
RESULT pod_set_labels(Arena *arena, const Pod *pod, const Json *labels, Duration timeout);
