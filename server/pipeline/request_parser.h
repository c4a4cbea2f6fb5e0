/* Decodes an HTTP exchange into a Request that is not yet located. This is done once, so the quotas, the ACL, the
 * handler and the audit log all see the same request. */
#pragma once

#include "server/pipeline/pipeline.h"

/* Sets the request's `operation`, `sent` and `wrap_ttl`, and its `data` if that is the query. On a failure whose HTTP
 * status no ErrorKind stands for, it also sets the exchange's `status`. */
RESULT request_parse(HttpExchange *exchange, Request *out);

/* Decodes the body, as JSON or as a form, into `data`, unless that is already set. */
RESULT request_parse_body(const HttpExchange *exchange, Request *parsed);

/* The value of an X-Vault-Namespace header, as a request's `sent.namespace_path`. */
RESULT request_parse_namespace(Arena *arena, Str header, Str *out);

/* The listener's limits on JSON. */
const JsonLimits *request_json_limits(const Origin *origin);
