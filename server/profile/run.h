/* Runs a profile's requests, in order, within one transaction. */
#pragma once

#include "server/node.h"
#include "server/profile/profile.h"
#include "server/profile/values.h"

typedef struct {
    Node *node;
    Txn *txn;
    Str token;         /* for requests that name none */
    ProfileHost *host; /* NULL unless the profile comes from the server's operator */
} ProfileRun;

/* Stops at the first failure that its request does not allow, and names that request. The caller must then drop the
 * transaction. */
RESULT profile_run(const Profile *profile, const ProfileRun *run);
