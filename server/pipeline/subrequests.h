/* The requests that a ROUTE_MAKES_REQUESTS makes for its caller. Each has its own dispatch, and runs in its parent's
 * transaction. It takes every step of a client's request, and has its own audit entries. */
#pragma once

#include "base/crypto/crypto.h"
#include "server/pipeline/attempt.h"

#define STATUS_FIRST_ERROR 400

#define MAX_SUBREQUESTS 128
#define SUBREQUEST_MAX_REPLY_BYTES (4 << 20)  /* of all together */
#define SUBREQUEST_MAX_CALLER_BYTES (4 << 20) /* of the caller's details, over all their audit entries */
#define SUBREQUEST_MAX_DURATION (30 * SECOND)

/* Paths start at the parent's namespace. With neither a token nor a login, it acts as the parent's caller. */
typedef struct Subrequest {
    Operation operation;
    Str path;
    const Json *data; /* an object, or NULL */
    const Json *cas;  /* unless NULL, goes into the data wherever the route takes it */
    Duration wrap_ttl;
    const Str *token;
    Str login_path;
    const Json *login_data; /* NULL without an inline login */
    /* Set for a workflow's step. Its answer can appear in the error of a later step, and the rollback that follows
     * would restore anything that it had used up. So it may not use up a secret. */
    bool steers_later_requests;
} Subrequest;

typedef struct {
    Str id;
    int status;       /* 0 if it was not answered */
    const Json *body; /* as a client would get it; NULL if there is none */
    Response response;
    bool has_failed_login;
    StrList field_warnings; /* as in Attempt */
} SubrequestReply;

/* A parent's record of its subrequests. */
typedef struct {
    Dispatch **items; /* from all attempts; those that the latest has not made have no `attempt` */
    size_t count;
    size_t capacity;

    /* Of the parent's latest attempt. */
    TxnMark start;
    size_t next; /* the item that the next subrequest may repeat */
    size_t made;
    size_t reply_bytes;
    size_t caller_bytes;
    size_t own_caller_bytes; /* what each subrequest of the parent's own caller adds to those; 0 until known */
    bool are_undone;
} Subrequests;

/* What a subrequest's dispatch has beyond that of a client's request. */
typedef struct {
    Dispatch *parent;                 /* NULL for a client's request */
    uint8_t fingerprint[SHA256_SIZE]; /* of what it asks, by which the parent's next attempt recognises it */
    const Subrequest *subrequest;     /* only while it runs */
    const Caller *inherited_caller;   /* from the parent's inline login, or NULL */
} ChildState;

/* Forgets the results of the parent's previous attempt. */
void subrequests_begin_attempt(Subrequests *subrequests);

/* The last subrequest that the latest attempt made, or NULL. */
const Dispatch *subrequests_latest(const Subrequests *subrequests);

/* Runs nothing. Refuses a subrequest that is malformed, or that names a route of `sys/` that cannot be one. */
RESULT subrequest_check(const Request *parent, const Subrequest *request);

/* Serves the request. It fails if the answer is an error, which a read or list that finds nothing is not. After a
 * failure the transaction can go on, unless txn_status fails too. */
RESULT subrequest_send(const Request *parent, const Subrequest *request, SubrequestReply *out);

/* Undoes all that the subrequests have done, except that their tokens' uses stay counted. The pipeline does this when
 * the parent fails. */
RESULT subrequest_undo(Dispatch *parent);

/* Two steps that only a subrequest takes: the first once its data is known, the second once it is authorised. */
void subrequest_place_cas(Dispatch *dispatch);
RESULT subrequest_check_route(const Dispatch *dispatch);
