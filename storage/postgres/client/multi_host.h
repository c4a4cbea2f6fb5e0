/* Logging in to one of the hosts that a connection string names.
 *
 * Each address of each host is tried in order, for `connect_timeout`. Unlike libpq's own, the attempts overlap: the
 * next begins once one has failed or is slow, so a host that hangs costs the others no time. */
#pragma once

#include <libpq-fe.h>

#include "base/clock.h"

#define NUMERIC_ADDRESS_SIZE 64

typedef struct {
    size_t host;                        /* its place in the connection string */
    char numeric[NUMERIC_ADDRESS_SIZE]; /* empty for a local socket */
} HostAddress;

/* `target_session_attrs` excludes hosts in any case, and its `prefer-standby` wins over all but PREFER_WRITABLE. */
typedef enum {
    PREFER_ANY,
    PREFER_WRITABLE,
    PREFER_LATEST_PRIMARY, /* the same, but it hears all hosts, and of several takes the one that was promoted last */
    PREFER_STANDBY,
} HostPreference;

typedef struct {
    const char *url;
    bool is_operators;            /* the URL is for operator_url_for_libpq; otherwise conninfo_write has made it */
    const char *application_name; /* unless the URL has one */
    HostPreference preference;    /* another host is taken only once all that could be preferred have failed */
    bool identifies;              /* ask each server what it is, even if there is no preference */
    HostAddress first;            /* goes before the others */
    Duration patience;            /* from then on, a host that has answered no longer waits for others */
    Duration deadline;            /* takes the place of a `connect_timeout` of 0 */
    bool (*is_cancelled)(void *context); /* if set, it is asked while no host answers */
    void *context;
} HostSearch;

typedef struct {
    PGconn *link; /* the caller's to finish. It does not block */
    HostAddress address;
    /* If it was asked. */
    bool is_writable;
    bool is_standby;
    int64_t started_at; /* tells one running server from another, whatever address leads to it */
    int64_t timeline;   /* of a primary that was sought among several addresses; 0 if it is not known */
} FoundHost;

/* Fails with ERR_UNAVAILABLE, and the cause for each address. */
RESULT hosts_connect(const HostSearch *search, FoundHost *out);
