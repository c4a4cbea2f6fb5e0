/* Keeps a fuzzer from the world. Whatever its input says, the product opens no connection, looks up no host, loads no
 * library, reads no variable, and opens no file but those of the time zone database and what a target makes up.
 *
 * Its wall clock stands still and its random numbers are the same in every run, so that an input that names an id or a
 * time means the same when it is tried again. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"

#define START_SECONDS 1700000000

/* What the wall clock shows. A target may move it. */
extern _Atomic Time confined_time;

/* If set: what every other file holds, whatever its name; an object of the variables; a folder that may be opened. */
extern Str confined_file;
extern const Json *confined_variables;
extern const char *confined_folder;

/* The linker's --wrap does all that. Behind it, this has the kernel refuse the process every new socket. */
void confine_process(void);
