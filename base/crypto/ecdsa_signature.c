#include "base/crypto/ecdsa_signature.h"

#include <openssl/ec.h>

#include "base/crypto/openssl_scope.h"

Str ecdsa_pair_to_der(Str pair, size_t number_size, uint8_t der[static ECDSA_MAX_DER])
{
    if (number_size > ECDSA_MAX_NUMBER_SIZE || pair.len != 2 * number_size)
        return STR_EMPTY;
    SCOPED(BN_free) BIGNUM *r = BN_bin2bn(str_data(pair), (int)number_size, NULL);
    SCOPED(BN_free) BIGNUM *s = BN_bin2bn(str_data(pair) + number_size, (int)number_size, NULL);
    SCOPED(ECDSA_SIG_free) ECDSA_SIG *signature = ECDSA_SIG_new();
    if (r == NULL || s == NULL || signature == NULL || ECDSA_SIG_set0(signature, TAKE(r), TAKE(s)) != 1)
        return STR_EMPTY;
    uint8_t *end = der;
    const int length = i2d_ECDSA_SIG(signature, &end);
    return length > 0 ? str_bytes(der, (size_t)length) : STR_EMPTY;
}

bool ecdsa_der_to_pair(Arena *arena, Str der, size_t number_size, Str *out)
{
    const uint8_t *at = str_data(der);
    SCOPED(ECDSA_SIG_free) ECDSA_SIG *signature = d2i_ECDSA_SIG(NULL, &at, (long)der.len);
    uint8_t *pair = arena_alloc(arena, 2, number_size);
    *out = str_bytes(pair, 2 * number_size);
    return signature != NULL && pair != NULL && BN_bn2binpad(ECDSA_SIG_get0_r(signature), pair, (int)number_size) > 0 &&
           BN_bn2binpad(ECDSA_SIG_get0_s(signature), pair + number_size, (int)number_size) > 0;
}
