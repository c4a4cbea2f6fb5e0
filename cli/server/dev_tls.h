/* Throwaway certificates for -dev-tls. */
#pragma once

#include "base/str.h"

/* All in PEM. */
typedef struct {
    Str authority;
    Str certificate;
    Str key;
} DevCertificates;

/* A new authority, whose key is forgotten, and its certificate for the loopback addresses and `host`. */
RESULT dev_tls_generate(Arena *arena, Str host, DevCertificates *out);
