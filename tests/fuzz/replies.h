/* Answers the product's outbound HTTP calls from the input, and lets its pauses pass at once. */
#pragma once

#include "base/net/http_client.h"
#include "tests/fuzz/fuzz.h"

/* Parts of the input, one for each call: a status, a space and a body, which is also where a 3xx redirects to. After
 * the last, no call gets through. */
extern Str replies_left;

/* If set, it answers in their place. */
extern HttpReply (*replies_source)(Arena *arena, const HttpCall *call);
