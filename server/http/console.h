/* Serves the web console: static files under /ui/. They need no token and no storage, so any node serves them in any
 * state. */
#pragma once

#include "server/pipeline/pipeline.h"

/* Answers a request for `/` or anything under `/ui`. For any other it returns false, and has changed nothing. */
bool console_answer(HttpExchange *exchange);
