/* The set of running devices, for the files of `server/audit/`. */
#pragma once

#include <stdatomic.h>

#include "server/audit/audit.h"
#include "server/audit/device.h"

typedef struct {
    Device *items[AUDIT_MAX_DEVICES];
    size_t count;
} Devices;

struct Audit {
    pthread_mutex_t changing; /* held all through a change, which may take long */
    pthread_rwlock_t lock;    /* guards the two sets; held for writing only to swap one */
    Devices configured;
    Devices stored;
    _Atomic int64_t revision;   /* of the settings that `stored` follows */
    _Atomic Position position;  /* at which they were read */
    atomic_bool is_wanted;      /* some device is asked for, whether or not it could be opened */
    atomic_bool lacks_required; /* a stored device that is required could not be opened */
    atomic_bool allows_api_creation;
    atomic_bool allows_prefix;
    bool wants_stored;
};
