/* A request's trip from h2o to the pipeline and back: on its loop if that needs no waiting, else on a worker. */
#pragma once

#include "server/http/loop.h"

/* Has every request under `path` served by the pipeline. */
void call_register(h2o_pathconf_t *path);
