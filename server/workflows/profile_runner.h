/* Runs a profile's requests, in order, within one transaction. A profile is OpenBao's term for a list of requests: a
 * workflow's `flow` blocks, or the configuration's `initialize` blocks. */
#pragma once

#include "api/routes/request.h"
#include "server/config/profile.h"
#include "server/workflows/value_sources.h"

/* A request with its values evaluated. */
typedef struct {
    Operation operation;
    Str path;
    const Str *token; /* NULL if the request names none */
    const Json *data;
    bool may_fail;
} ProfileStep;

typedef struct ProfileRun ProfileRun;

struct ProfileRun {
    Txn *txn;
    Str token; /* of requests that name none */
    /* Serves a step. If that fails its writes are undone. */
    RESULT (*send)(const ProfileRun *run, const ProfileStep *step, Response *out);
    void *context;
    ProfileScope scope; /* the caller sets `local_access` or `input`; afterwards it holds the history */
};

/* Stops at the first failure that its request does not allow, and names that request. The caller must then undo the
 * requests before it. */
RESULT profile_run(const Profile *profile, ProfileRun *run);
