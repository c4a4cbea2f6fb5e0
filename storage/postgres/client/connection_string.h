/* Reading a connection string as OpenBao's driver, pgx, does: a URL, or `key=value` pairs.
 * docs/connection-strings.md says what they mean. */
#pragma once

#include "base/json/json.h"

/* Whether the string has the form of a URL. */
bool postgres_is_url(Str text);

/* The string's settings as an object of strings, with the database's name under `dbname`. Nothing else is read. Fails
 * with ERR_INVALID, and never quotes the string, since it may hold a password. */
RESULT postgres_url_parse(Arena *arena, Str text, Json **out);

/* Adds or replaces a setting under its usual name. Fails as above if `name` can be no setting's. */
RESULT postgres_setting_put(Json *settings, Str name, Str value);
