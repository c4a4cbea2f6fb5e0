/* What a client asks for, decoded from HTTP once: the quota, the ACL, the handler and the audit log all see this. */
#pragma once

#include "server/pipeline/pipeline.h"

typedef struct {
    Operation operation;
    Str namespace_path; /* from the header: empty, or ends in `/` */
    Str path;           /* canonical, below that namespace; a list's ends in `/` */
    Str written_path;   /* the same with its repeated slashes; empty if the server made it */
    const Json *data;   /* NULL until the body is decoded */
    Str token;
    Duration wrap_ttl;
} ParsedRequest;

/* Decodes all but the body. Fails with the exchange's `status` set where no kind of error implies it. */
RESULT request_parse(HttpExchange *exchange, ParsedRequest *out);

/* Decodes the body, as JSON or as a form, unless that is done. */
RESULT request_parse_body(const HttpExchange *exchange, ParsedRequest *parsed);

/* The value of an X-Vault-Namespace header, as an Ask's `namespace_path`. */
RESULT request_parse_namespace(Arena *arena, Str header, Str *out);

/* The listener's limits on JSON. */
const JsonLimits *request_json_limits(const Origin *origin);
