/* Follows the HTTP/1 requests of one connection, and finds the first whose framing (RFC 9112) is faulty: one that a
 * proxy might take to end elsewhere. It needs no memory, and its verdict does not depend on how the bytes are split.
 *
 * What has no bearing on framing is left to h2o: the limits on size, and control characters in a target or a header. */
#pragma once

#include "base/http1/chunked_body.h"

typedef enum {
    FRAMING_REQUEST_LINE,
    FRAMING_HEADERS,
    FRAMING_BODY,
    FRAMING_CHUNKS,
    FRAMING_HTTP2, /* the rest is not looked at */
    FRAMING_FAULTY,
} FramingState;

/* What is known of the request that is arriving. */
typedef struct {
    bool follows_empty_line;
    bool is_http_1_0;
    bool has_host;
    bool has_length;
    bool is_chunked;
    bool announces_framing_trailer;
    uint64_t body_left;
    Chunks chunks;
} FramedRequest;

/* Starts as zeroes, but for `allows_http2`. */
typedef struct {
    bool allows_http2;
    FramingState state;
    size_t line_length; /* so far, of a line of the head that has not ended */
    FramedRequest request;
    uint64_t whole_requests;
    int status;        /* of the refusal, once it is faulty */
    const char *fault; /* its message, which holds nothing that JSON would escape */
} Framing;

/* Checks the new bytes, those from `from` up to `size`. An unfinished line of a head must still be right before them.
 * Returns `size`, or after a fault a number from `from` up: the bytes before it do not complete the faulty request.
 *
 * Legal headers that h2o would misread are rewritten in place, at the same length: blanks after a value move before it,
 * and an Expect that is to be ignored gets another name. */
size_t framing_check(Framing *framing, char *bytes, size_t from, size_t size);
