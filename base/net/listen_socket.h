/* Binds a TCP address and listens on it. */
#pragma once

#include "base/result.h"
#include "base/str.h"

/* Opens a non-blocking listening socket for "host:port", "[v6]:port" or ":port". The caller closes it. */
RESULT address_listen(Str address, int *out);
