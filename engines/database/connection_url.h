/*
 * A connection's URL. A tenant wrote it, so it may not use anything that belongs to the server: no file, no local
 * socket, and no PG* variable.
 */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"

/* Fails with ERR_INVALID if a connection's URL is malformed, or asks for any of those. */
RESULT connection_url_check(Arena *arena, const Json *config);

/* What libpq is to be given for a stored connection, with `password` for `{{password}}`. */
RESULT connection_url_for_libpq(Arena *arena, const Json *config, Str password, Duration timeout, Str *out);

/* Whether the URL logs in with the connection's `username` and `password`, so that a rotation would reach it. */
bool connection_url_is_templated(Arena *arena, const Json *config);

/* Whether statements run in UTC, whatever the database's time zone is. On OpenBao they do under a URL that names no
 * zone, but not under `key=value` pairs. */
bool connection_url_implies_utc(Arena *arena, const Json *config);

/* The URL with any literal password hidden. */
Str connection_url_redacted(Arena *arena, Str url);
