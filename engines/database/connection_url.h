/* A connection's URL. A tenant wrote it, so it is trusted with nothing of the server's own: no file, no local socket,
 * and no PG* variable. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"

/* Fails with ERR_INVALID if a connection's URL is malformed, or asks for any of those. */
RESULT address_check(Arena *arena, const Json *config);

/* What libpq is to be given for a stored connection, with `password` for `{{password}}`. */
RESULT address_for_libpq(Arena *arena, const Json *config, Str password, Duration timeout, Str *out);

/* Whether the URL logs in with the connection's `username` and `password`, so that a rotation would reach it. */
bool address_is_templated(Arena *arena, const Json *config);

/* Whether statements run in UTC, whatever the database's time zone is. On OpenBao they do under a URL that names no
 * zone, but not under `key=value` pairs. */
bool address_implies_utc(Arena *arena, const Json *config);

/* The URL without any password that it spells out. */
Str address_redacted(Arena *arena, Str url);
