/* A mounted secrets engine or login method, as a request sees it. It lives as long as the transaction. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"

/* The part of a namespace's storage that belongs to one mount or one built-in store. */
typedef uint64_t AreaId;

/* See api/routes/route.h. */
typedef struct Backend Backend;

/* Serves a type that a later version has mounted, so that the mount can still be listed and disabled. */
extern const Backend UNKNOWN_BACKEND;

typedef enum {
    BACKEND_SECRETS,
    BACKEND_LOGIN,
    BACKEND_BUILT_IN, /* in every namespace, and never mounted by hand */
} BackendKind;

typedef struct {
    const char *name; /* stored in mounts: never rename */
    BackendKind kind;
    const Backend *backend;
    const char *version; /* the option `version` that selects this row; NULL for a mount without one */
} BackendType;

typedef struct {
    AreaId area;
    const uint8_t *hash_key; /* NULL unless it came from another namespace, whose key still names its rows */
    Str path;                /* within its namespace: "secrets/kv/", "auth/jwt/", "sys/" */
    Str type;                /* as the API reports it */
    Str accessor;
    const Backend *backend;
    const Json *options;
    const Json *config;   /* what has been tuned, under the API's field names; durations in seconds */
    Duration default_ttl; /* 0 where the server's applies: see mount_default_ttl */
    Duration max_ttl;
    const Json *settings; /* the stored record */
} Mount;
