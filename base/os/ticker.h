/* A thread that calls one function again and again. */
#pragma once

#include "base/clock.h"

typedef struct Ticker Ticker;

/* `tick` is called at once, and returns how long to sleep before the next call. `name` has at most 15 bytes. */
RESULT ticker_start(const char *name, Duration (*tick)(void *context), void *context, Ticker **out);

/* Cuts the present or the next rest short. Never waits. */
void ticker_wake(Ticker *ticker);

/* Waits for the call under way, and frees. */
void ticker_stop(Ticker *ticker);
