/* For MemorySanitizer, which reports every branch and every address that depends on memory marked as undefined. Secrets
 * are marked so here. */
#include <openssl/rand.h>
#include <sanitizer/msan_interface.h>

#include "base/crypto/crypto.h"
#include "seal/shamir.h"

#define SECRET_SIZE 32

/* In place of OpenSSL's, which is not instrumented. Single bytes are the shares' coordinates, which are no secret. */
int RAND_bytes_ex(UNUSED OSSL_LIB_CTX *ctx, unsigned char *buf, size_t num, UNUSED unsigned int strength)
{
    static unsigned char next;
    for (size_t i = 0; i < num; i++)
        buf[i] = next++;
    if (num > 1)
        __msan_poison(buf, num);
    return 1;
}

int main(void)
{
    char bytes[SECRET_SIZE] = "a secret";
    __msan_poison(bytes, sizeof bytes);
    const Str secret = str_bytes(bytes, sizeof bytes);

    SCOPED(arena_free) Arena *arena = arena_new(0);
    StrList shares;
    Str combined;
    if (arena == NULL || failed(shamir_split(arena, secret, (ShareCounts){5, 3}, &shares)) ||
        failed(shamir_combine(arena, shares, &combined)))
        return 1;
    const bool stayed_marked = __msan_test_shadow(combined.ptr, combined.len) == 0;
    return stayed_marked && crypto_equal(secret, combined) ? 0 : 1;
}
