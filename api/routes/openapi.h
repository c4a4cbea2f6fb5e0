/* Route tables as an OpenAPI 3.0 document. */
#pragma once

#include "api/routes/route.h"

/* A document around `paths`, which openapi_add_route fills. */
Json *openapi_document(Arena *arena, const Json *paths);

/* Describes the route under `mount_path`, which is empty or ends in `/`, and may hold a `{parameter}`. Rows that
 * share a pattern share an entry. */
void openapi_add_route(Json *paths, Str mount_path, const Route *route);

/* Every route of the backend; those of the root namespace alone only if `in_root`. */
void openapi_add_backend(Json *paths, Str mount_path, const Backend *backend, bool in_root);
