/* The certificate authorities that the system trusts, found as Go programs find them. They are those in both of:
 *
 * - the file SSL_CERT_FILE, or else the distribution's bundle; - the files, of any name, in the folders that
 * SSL_CERT_DIR lists between colons, or else in the distribution's.
 *
 * What is no certificate is skipped, and there may be none at all. They are read at the first call, which waits for the
 * disk, and kept until the process ends. Any thread may call. */
#pragma once

#include <openssl/types.h>

#include "base/str.h"

/* For SSL_CTX_set1_verify_cert_store. It is shared: neither change nor free it. */
RESULT trust_system_store(X509_STORE **out);

/* All of them as PEM text. */
RESULT trust_system_pem(Str *out);

/* The path of a file with that text, for a library that takes only a path, such as libpq. It is valid in this process
 * alone. Fails with ERR_UNAVAILABLE if there is no authority, since OpenSSL refuses an empty file. */
RESULT trust_system_file(const char **out);
