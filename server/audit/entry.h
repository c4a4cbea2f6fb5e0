/* Audit entries, in OpenBao's format. */
#pragma once

#include "policy/acl.h"

typedef struct {
    bool log_raw;
    bool hmac_accessor;
    bool elide_list_responses;
    Str prefix;
    int64_t max_entry_bytes; /* without the prefix; 0 for no limit */
} EntryFormat;

/* A request, as far as it has come. */
typedef struct {
    const Request *request;
    Str path; /* within its namespace */
    Str token;
    Str parent_id; /* of the request that made this one */
    bool omits_data;
    Headers headers;
    uint16_t remote_port;
    bool is_authorised;
    const AclDecision *decision; /* NULL if the ACL was not asked */
    const Response *response;
    const Caller *inline_caller; /* what a successful inline login stands for */
    Str error;                   /* why it failed, as the client is told; empty if it has not */
    Str response_error;          /* the same for the response entry's `error` */
} AuditEvent;

typedef enum {
    ENTRY_REQUEST = 1 << 0,
    ENTRY_RESPONSE = 1 << 1,
} EntryKinds;

/* How one device writes. */
typedef struct {
    const EntryFormat *format;
    Hmac *hmac;
    const Json *audited_headers; /* `{"hmac": bool}` by lower-case name */
} EntryStyle;

/* "hmac-sha256:" and the hex of the text's HMAC. */
RESULT entry_hash(Arena *arena, Hmac *hmac, Str text, Str *out);

/* Appends a line for each of `kinds`. */
RESULT entry_write(Buf *out, const EntryStyle *style, const AuditEvent *event, unsigned kinds);

/* Appends the line that a new device is tried with. */
RESULT entry_write_test(Buf *out, const EntryFormat *format);
