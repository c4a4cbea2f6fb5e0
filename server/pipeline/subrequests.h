/* The requests that a ROUTE_MAKES_REQUESTS makes for its caller. Each is a passage of its own within the outer one's
 * transaction: it takes every step of a client's request, and has its own audit entries. */
#pragma once

#include "server/pipeline/dispatch.h"

#define STATUS_FIRST_ERROR 400

#define MAX_SUBREQUESTS 128
#define SUBREQUEST_MAX_REPLY_BYTES (4 << 20)  /* of all together */
#define SUBREQUEST_MAX_CALLER_BYTES (4 << 20) /* of what all their audit entries repeat about who asked */
#define SUBREQUEST_MAX_DURATION (30 * SECOND)

/* Paths start at the outer request's namespace. With neither token nor login it acts as the outer request's caller. */
typedef struct Subrequest {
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
} Subrequest;

typedef struct {
    Str id;
    int status;       /* 0 if it was not answered */
    const Json *body; /* as a client would get it; NULL if there is none */
    Response response;
    bool has_failed_login;
    StrList field_warnings; /* as in Call */
} SubrequestReply;

/* Refuses, without running anything, what is plain from the request's form and from the server's own routes. */
RESULT subrequest_check(const Request *outer, const Subrequest *request);

/* Serves the request. It fails if the answer is an error; that a read or list finds nothing is none. Unless txn_status
 * fails too, the transaction can then go on. */
RESULT subrequest_send(const Request *outer, const Subrequest *request, SubrequestReply *out);

/* Undoes all that the inner requests have done, but for counting their tokens' uses. The pipeline does this when the
 * outer request fails. */
RESULT subrequest_undo(Dispatch *outer);

/* Two steps of an inner passage: once its data is known, and once it is authorised. */
void subrequest_place_cas(Dispatch *dispatch);
RESULT subrequest_check_route(const Dispatch *dispatch);
