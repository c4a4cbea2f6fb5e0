/* The parts of the server that serving a request uses. The node fills this in once, and it outlives every request. */
#pragma once

#include "api/records/txn.h"
#include "server/config/config.h"

typedef struct {
    const Config *config;
    Database *database;
    struct Lifecycle *lifecycle;
    struct Audit *audit;
    struct Cluster *cluster; /* NULL on embedded storage */
    struct Peers *peers;
    struct RateCounters *rate_counters;
    const Backend *sys_backend; /* the routes of `sys/`, some of which are served before any mount can be read */
} Services;
