/* Whether a standby's data is up to date enough to answer a request from. */
#pragma once

#include "server/cluster/cluster.h"

/* Asks the active node where its log stands, and catches up with that. If it returns true, a transaction begun
 * afterwards sees every commit that was acknowledged before this call. Concurrent calls share one query. */
MUST_USE bool cluster_confirm_current(Cluster *cluster);

/* Whether every commit older than `staleness` is applied here. Never waits, and needs no other node. */
bool cluster_is_current_within(const Cluster *cluster, Duration staleness);

/* Whether the bookmark's commit is applied here. The first never waits; the second follows the log for up to `time`. */
bool cluster_has_reached(Cluster *cluster, Bookmark bookmark);
MUST_USE bool cluster_await(Cluster *cluster, Bookmark bookmark, Duration time);

/* At or after the last commit that is applied here. */
Bookmark cluster_bookmark(Cluster *cluster);
