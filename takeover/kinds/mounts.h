/* A mount's entry in OpenBao's tables, and its record in Coffer. Mounts are no Kind: they are the kinds' scopes. */
#pragma once

#include "takeover/kinds/kind.h"

bool mount_entry_is_login(const Json *entry);
/* Within the namespace: "auth/jwt/", and where its rows are, such as "auth/<uuid>/". */
Str mount_entry_path(Arena *arena, const Json *entry);
Str mount_entry_folder(Arena *arena, const Json *entry);
/* The same folder for a mount of Coffer's. */
Str mount_folder(Arena *arena, const Mount *mount);

/* Fails, saying why, unless Coffer can have the mount. Otherwise it sets `type` as Kind.mount_type has it. */
RESULT mount_entry_check(Arena *arena, const Json *entry, const char **type);

/* The items below are the namespace's. */

/* Whether Coffer's mount is that entry's, at the same path and with the same engine. */
bool mount_is_of_entry(Arena *arena, const Mount *mount, const Json *entry);

/* Makes the mount, or brings its settings up to date. No other is in its way. */
RESULT mount_convert(const Item *item, const Json *entry, bool *is_new);
RESULT mount_verify(const Item *item, const Json *entry);

/* The entry for Coffer's mount. `before` is the one that it had, or NULL. */
RESULT mount_to_entry(const Item *item, const Mount *mount, const Json *before, const Json **out);
