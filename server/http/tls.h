/* A listener's TLS settings and certificate, which can be replaced while it serves. */
#pragma once

#include <openssl/ssl.h>

#include "base/crypto/openssl_scope.h"
#include "server/config/config.h"

typedef struct Tls Tls;

/* Reads the certificate, the key and the clients' authorities. The configuration must outlive the result. */
RESULT tls_open(const ListenerConfig *config, Tls **out);
/* Takes NULL. */
void tls_close(Tls *tls);

/* Reads the files again, and uses them if they have changed. If they are bad, the old ones stay in use. */
RESULT tls_reload(Tls *tls);

/* The context for a new connection, from any thread. The caller frees it. */
MUST_USE SSL_CTX *tls_context(Tls *tls);
