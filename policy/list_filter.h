/* `list_scan_response_keys_filter_path`: lists that show only what their caller may go on to read or list. */
#pragma once

#include "base/template/template.h"
#include "policy/acl.h"

/* The template borrows nothing from `text`, and is NULL if that is empty. Fails with ERR_INVALID unless it gives
 * different keys different paths. */
RESULT key_filter_parse(Arena *arena, Str text, const Template **out);

/* Sets the `key_filter` of a list of `path`, which starts at the request's namespace. */
RESULT key_filter_attach(Request *request, const Template *template, Str path);

/* Takes the keys that the request's filter hides out of a list's response, for handlers that have not. */
void key_filter_enforce(const Request *request, Response *response);
