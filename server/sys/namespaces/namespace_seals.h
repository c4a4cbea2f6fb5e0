/* What sys/namespaces needs for a namespace with a seal of its own. */
#pragma once

#include "api/routes/route.h"

/* Creates the child that the fields `path` and `seal` describe, and sets its shares in `data`. */
RESULT sealable_namespace_from_request(const Request *request, Json *data, const Namespace **out);
