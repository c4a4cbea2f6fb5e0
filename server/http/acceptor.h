/* The thread that accepts connections, and gives each to the loop that has the fewest. It also watches certificate
 * files.
 */
#pragma once

#include "server/http/event_loop.h"

typedef struct Acceptor Acceptor;

/* The server and the loops must outlive it. */
RESULT acceptor_start(HttpServer *server, Loop *const *loops, size_t loop_count, Acceptor **out);

/* Takes the connections that are already waiting, ends the thread, and frees. Takes NULL. */
void acceptor_stop(Acceptor *acceptor);
