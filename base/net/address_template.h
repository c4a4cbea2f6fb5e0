/* go-sockaddr's templates in addresses, such as "https://{{ GetPrivateIP }}:8200". docs/configuration.md lists the
 * functions. Results are in the arena and end in a NUL; text without a template comes back as it is. */
#pragma once

#include "base/json/json.h"

/* Fails with ERR_INVALID, naming what is not supported, and if there is more than one address. Where there is none,
 * the template gives empty text. */
RESULT address_resolve(Arena *arena, Str text, Str *out);

/* The same with `interfaces`, as base/net/interfaces.h has them, in place of this machine's. */
RESULT address_resolve_among(Arena *arena, Str text, const Json *interfaces, Str *out);

/* For a URL that others are told. Puts an IPv6 address that its template finds in brackets, and warns if it finds none.
 * Messages start with `name`. */
RESULT address_resolve_advertised(Arena *arena, Str name, Str text, StrList *warnings, Str *out);
