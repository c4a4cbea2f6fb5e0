/* The X-Vault-Inline-Auth-* headers, which carry a login inside another request. */
#pragma once

#include "server/pipeline/request_parser.h"

bool inline_login_is_present(Headers headers);

/* The login that the headers ask for. `outer` is the request that carries them. */
RESULT inline_login_decode(const HttpExchange *exchange, const ParsedRequest *outer, ParsedRequest *out);
