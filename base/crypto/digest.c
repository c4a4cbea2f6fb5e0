#include "base/crypto/digest.h"

#include <openssl/evp.h>

static const Digest DIGESTS[] = {
    {"sha2-224", "SHA2-224"}, {"sha2-256", "SHA2-256"}, {"sha2-384", "SHA2-384"}, {"sha2-512", "SHA2-512"},
    {"sha3-224", "SHA3-224"}, {"sha3-256", "SHA3-256"}, {"sha3-384", "SHA3-384"}, {"sha3-512", "SHA3-512"},
};

const Digest *digest_find(Str name)
{
    for (size_t i = 0; i < COUNT_OF(DIGESTS); i++) {
        if (str_is(name, DIGESTS[i].name))
            return &DIGESTS[i];
    }
    return NULL;
}

Result digest_compute(Arena *arena, const Digest *digest, Str data, Str *out)
{
    unsigned char *sum = arena_alloc(arena, EVP_MAX_MD_SIZE, 1);
    ENSURE_ALLOCATED(sum);
    size_t size = 0;
    ENSURE(EVP_Q_digest(NULL, digest->openssl_name, NULL, data.ptr, data.len, sum, &size) == 1, ERR_INTERNAL,
           "cannot compute %s", digest->name);
    *out = str_bytes(sum, size);
    return OK;
}
