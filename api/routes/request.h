/* What a handler is given, and what it fills in. It all lives in the request's arena. */
#pragma once

#include "api/caller.h"
#include "api/records/view.h"

typedef enum {
    OP_READ,
    OP_CREATE, /* only on a route with an existence check; any other write is an update */
    OP_UPDATE,
    OP_PATCH,
    OP_DELETE,
    OP_LIST,
    OP_SCAN,
    OP_HELP,
    OP_EXISTS, /* HEAD */
} Operation;

/* "read", "create" and so on. */
const char *operation_name(Operation operation);
MUST_USE bool operation_parse(Str name, Operation *out);
/* List and scan. */
bool operation_is_listing(Operation operation);
/* Create, update and patch. */
bool operation_has_body(Operation operation);

typedef struct {
    Str name; /* in lower case */
    Str value;
} Header;

typedef struct {
    Header *items;
    size_t count;
    size_t capacity;
} Headers;

/* The first value under a lower-case name, or the empty string. */
Str headers_get(Headers headers, const char *name);
void headers_add(Arena *arena, Headers *headers, Str name, Str value);

/* Which keys of a list its caller may see. */
typedef struct KeyFilter {
    bool (*shows)(const struct KeyFilter *filter, Str key);
} KeyFilter;

typedef struct {
    Arena *arena;
    Txn *txn;
    Time now;
    Str id;
    Operation operation;
    const Namespace *ns;
    const Mount *mount;
    Str path;           /* canonical, within the mount; a list's is empty or ends in `/` */
    const Json *data;   /* the body or query as it was sent: an object */
    const Json *fields; /* the path's and the data's declared fields, checked: see api/routes/fields.h */
    View storage;
    const Caller *caller;        /* NULL on a route that needs no token */
    bool has_sudo;               /* on this path */
    const KeyFilter *key_filter; /* NULL unless a policy filters this list */
    Str remote_address;
    Duration wrap_ttl;                  /* not 0 if the caller wants the response wrapped */
    const struct Token *wrapping_token; /* on a ROUTE_WRAPPING_TOKEN */
    const struct Origin *origin;        /* for `server/` */
    struct Dispatch *dispatch;          /* for `server/`; NULL in a request that the server makes itself */
    /* What the client sent, from which the pipeline finds `ns`, `mount`, `path` and `caller`. Not for engines. */
    struct {
        Str namespace_path; /* from the header: empty, or ends in `/` */
        Str path;           /* canonical, below that namespace */
        Str raw_path;       /* the same with its repeated slashes; empty if the server made the request */
        Str token;
    } sent;
} Request;

/* Left empty, it answers 404 to a read or list, and 204 to anything else. */
typedef struct {
    Json *data;
    StrList warnings;
    int status; /* in place of the usual one; the body stays */
    Duration lease_duration;
    Str lease_id;          /* of a secret's lease, which can be renewed: see auth/lease/secret_lease.h */
    const Login *login;    /* from a ROUTE_LOGIN: asks for a token */
    Json *auth;            /* the reply's `auth`; only the token store may set it */
    Str auth_display_name; /* of the token in `auth`, for the audit log */
    Json *wrap_info;
    Str content_type; /* if set, `raw_body` is the whole reply */
    Str raw_body;
    bool keeps_writes; /* the handler fails, and its writes are to be committed all the same */
} Response;

/* The response's data, made on first use. */
Json *response_data(const Request *request, Response *response);

void response_warn(const Request *request, Response *response, const char *format, ...) PRINTF_LIKE(3, 4);

bool response_is_empty(const Response *response);

/* Of sorted `keys`, those that the caller may see after the field `after`, up to `limit` (see PAGE_FIELDS). */
StrList request_page(const Request *request, StrList keys);
/* That page of a folder's names or, in a scan, of all below it. */
RESULT request_page_of_folder(const Request *request, View view, Str folder, StrList *out);
/* For a handler that makes its own page: the `limit` or SIZE_MAX, and whether the caller may see a key. */
size_t request_page_size(const Request *request);
bool request_shows(const Request *request, Str key);
/* How many keys to read for one page: the page's size, or SIZE_MAX if a policy may hide some of them. */
size_t request_page_reach(const Request *request);

/* Answers a list with the keys, and with `key_info` unless it is NULL. No keys answer 404. */
void response_list(const Request *request, Response *response, StrList keys, const Json *key_info);
