/*
 * Hints on what to do after a call has failed. Each function gives a paragraph to put after the error message, or "".
 */
#pragma once

#include "base/net/http_client.h"

/* No reply came from `url`. `cause` is http_client_call's message. */
const char *hint_for_no_answer(Str url, const char *cause);

const char *hint_for_refusal(HttpReply reply, bool has_sent_token);
