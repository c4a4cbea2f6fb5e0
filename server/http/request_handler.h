/* Passes a request from h2o to the pipeline, and the reply back. It is served on its event loop unless it has to wait,
 * and then on a worker. */
#pragma once

#include "server/http/event_loop.h"

/* Has every request under `path` served by the pipeline. */
void request_handler_register(h2o_pathconf_t *path);

/* Answers the pending requests that are past max_request_duration. h2o's own timers follow the wall clock, which may
 * jump. */
void pending_requests_sweep(LoopListener *loop_listener, Duration now);
