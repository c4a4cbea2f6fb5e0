/* The requests that a ROUTE_MAKES_REQUESTS makes for its caller. Each is a passage of its own within the outer one's
 * transaction: it takes every step of a client's request, and has its own audit entries. */
#pragma once

#include "server/pipeline/dispatch.h"

#define STATUS_FIRST_ERROR 400

#define INNER_MAX_REQUESTS 128
#define INNER_MAX_REPLY_BYTES (4 << 20)  /* of all together */
#define INNER_MAX_CALLER_BYTES (4 << 20) /* of what all their audit entries repeat about who asked */
#define INNER_MAX_DURATION (30 * SECOND)

/* Paths start at the outer request's namespace. With neither token nor login it acts as the outer request's caller. */
typedef struct InnerRequest {
    Operation operation;
    Str path;
    const Json *data; /* an object, or NULL */
    const Json *cas;  /* unless NULL, goes into the data wherever the route takes it */
    Duration wrap_ttl;
    const Str *token;
    Str login_path;
    const Json *login_data; /* NULL without an inline login */
    /* Its answer can show in a later failure, so it may not use up a secret: the undoing would give that back. */
    bool steers_later_requests;
} InnerRequest;

typedef struct {
    Str id;
    int status;       /* 0 if it was not answered */
    const Json *body; /* as a client would get it; NULL if there is none */
    Response response;
    bool has_failed_login;
    StrList field_warnings; /* as in Call */
} InnerReply;

/* Refuses, without running anything, what is plain from the request's form and from the server's own routes. */
RESULT inner_check(const Request *outer, const InnerRequest *request);

/* Serves the request. It fails if the answer is an error; that a read or list finds nothing is none. Unless txn_status
 * fails too, the transaction can then go on. */
RESULT inner_send(const Request *outer, const InnerRequest *request, InnerReply *out);

/* Undoes all that the inner requests have done, but for counting their tokens' uses. The pipeline does this when the
 * outer request fails. */
RESULT inner_undo(Passage *outer);

/* Two steps of an inner passage: once its data is known, and once it is authorised. */
void inner_place_cas(Passage *passage);
RESULT inner_check_route(const Passage *passage);
