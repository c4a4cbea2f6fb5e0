/* Outbound HTTP and HTTPS, on libcurl. Every call waits on the network, so never make one on an event loop.
 *
 * No error text holds a URL, a header or a body, since any of them may carry credentials. */
#pragma once

#include "base/clock.h"
#include "base/strlist.h"

#define HTTP_DEFAULT_TIMEOUT (30 * SECOND)
#define HTTP_DEFAULT_MAX_REPLY ((size_t)1 << 20)

/* How servers are trusted. All zeroes means the system's certificate authorities (base/net/trust_store.h) and the URL's
 * host name. Files are read at each call. */
typedef struct {
    Str ca_pem; /* the first of these three takes the place of the system's authorities */
    Str ca_file;
    Str ca_folder;
    StrList server_names; /* if any, the certificate must bear one of these in place of the URL's host name */
    bool skips_verification;
    Str certificate_file; /* with `key_file`, what the client shows of itself */
    Str key_file;
    Str certificate_pem; /* with `key_pem`, in place of those two */
    Str key_pem;
} HttpTrust;

typedef struct {
    Str name;
    Str value;
} HttpHeader;

typedef struct {
    const char *method; /* NULL means GET */
    Str url;
    const HttpHeader *headers;
    size_t header_count;
    Str body;                 /* sent whole with a Content-Length, and with no Content-Type but the caller's */
    Duration timeout;         /* for all of the call; 0 means HTTP_DEFAULT_TIMEOUT */
    size_t max_reply;         /* 0 means HTTP_DEFAULT_MAX_REPLY */
    bool follow_redirects;    /* the headers follow too: leave this off where they hold credentials */
    Duration connect_timeout; /* 0 means no other than `timeout` */
    bool sends_once;          /* it is not sent again when a kept connection breaks */
    bool is_relayed;          /* it is someone else's: its path goes as it is, and the reply's headers are wanted */
    bool direct;              /* past any proxy: for the machine's own metadata service, or its cluster's API */
    Str proxy;                /* for every host, in place of the choice of base/net/http_proxy.h */
} HttpCall;

typedef struct {
    int status;
    Str body;
    Str location;              /* where it redirects to, or empty */
    const HttpHeader *headers; /* of a relayed call */
    size_t header_count;
} HttpReply;

/* Keeps connections open from one call to the next. One thread at a time may use it. */
typedef struct HttpClient HttpClient;

/* Copies `trust`, which may be NULL. The caller frees the client. Fails with ERR_INVALID on a malformed `trust`. */
RESULT http_client_new(const HttpTrust *trust, HttpClient **out);
void http_client_free(HttpClient *client);
DEFINE_CLEANUP(HttpClient, http_client_free)

/* Succeeds on a reply of any status, whose body is in the arena. Fails with ERR_INVALID for a call that
 * http_call_check refuses, ERR_TOO_LARGE past `max_reply`, and ERR_UNAVAILABLE when no whole reply came in time. */
RESULT http_client_call(HttpClient *client, Arena *arena, const HttpCall *call, HttpReply *out);

/* False if the server is sure to have received nothing of the latest call. */
bool http_client_has_sent(const HttpClient *client);

/* One call over a connection of its own. */
RESULT http_call_once(Arena *arena, const HttpTrust *trust, const HttpCall *call, HttpReply *out);

/* Sends nothing. Fails with ERR_INVALID unless the URL is http or https and each header makes exactly one line. */
RESULT http_call_check(Arena *arena, const HttpCall *call);
