/* The HTTP listeners: one event loop for each core, and workers for whatever has to wait. */
#pragma once

#include "server/pipeline/services.h"

typedef struct Listeners Listeners;

/* Loads the certificates and binds every configured address. Accepts nothing yet. */
RESULT listeners_open(const Services *services, Listeners **out);

RESULT listeners_start(Listeners *listeners);

/* Reads the certificate files again. A listener whose files are bad keeps its old certificate. */
RESULT listeners_reload_certificates(Listeners *listeners);

/* Stops accepting, answers the requests under way, and frees everything. */
void listeners_close(Listeners *listeners);
