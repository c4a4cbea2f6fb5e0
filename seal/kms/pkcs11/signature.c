/* RSA and ECDSA signatures by a token's key. The input is hashed here, and the token signs the hash. */
#include <openssl/ec.h>
#include <openssl/x509.h>

#include "base/crypto/digest.h"
#include "base/crypto/ecdsa_signature.h"
#include "base/crypto/openssl_scope.h"
#include "seal/kms/pkcs11/client.h"

#define MAX_SIGNATURE_SIZE 2048

DEFINE_CLEANUP(EC_GROUP, EC_GROUP_free)

typedef struct {
    Pkcs11Key key;
    CK_MECHANISM mechanism;
    CK_RSA_PKCS_PSS_PARAMS pss;
    Str data;
} Plan;

/* PKCS#1 v1.5 signs the hash together with the name of its function. */
static RESULT add_digest_info(Arena *arena, const EVP_MD *function, Str *hash)
{
    SCOPED(X509_SIG_free) X509_SIG *info = X509_SIG_new();
    ENSURE_ALLOCATED(info);
    X509_ALGOR *algorithm = NULL;
    ASN1_OCTET_STRING *digest = NULL;
    X509_SIG_getm(info, &algorithm, &digest);
    ENSURE(X509_ALGOR_set0(algorithm, OBJ_nid2obj(EVP_MD_get_type(function)), V_ASN1_NULL, NULL) == 1 &&
               ASN1_OCTET_STRING_set(digest, (const uint8_t *)hash->ptr, (int)hash->len) == 1,
           ERR_INTERNAL, "out of memory");
    uint8_t *der = NULL;
    const int length = i2d_X509_SIG(info, &der);
    ENSURE(length > 0, ERR_INTERNAL, "out of memory");
    *hash = str_copy(arena, str_bytes(der, (size_t)length));
    OPENSSL_free(der);
    return OK;
}

static RESULT plan_pss(const KmsSigning *signing, const Pkcs11Hash *hash, Plan *plan)
{
    CK_ULONG salt = plan->data.len;
    ENSURE(str_is(signing->salt_length, "auto") || str_is(signing->salt_length, "hash") ||
               pkcs11_parse_number(signing->salt_length, &salt),
           ERR_INVALID, "salt_length must be auto, hash or a number");
    plan->pss = (CK_RSA_PKCS_PSS_PARAMS){hash->mechanism, hash->mask, salt};
    plan->mechanism = (CK_MECHANISM){CKM_RSA_PKCS_PSS, &plan->pss, sizeof plan->pss};
    return OK;
}

static RESULT make_plan(const Pkcs11Session *session, const Pkcs11Task *task, CK_OBJECT_CLASS half, Plan *plan)
{
    const KmsSigning *signing = &task->signing;
    GUARD(pkcs11_find_key(session, task->key, half, &plan->key));
    ENSURE(plan->key.type == CKK_RSA || plan->key.type == CKK_EC, ERR_INVALID, "only RSA and ECDSA keys sign");
    const Pkcs11Hash *hash = pkcs11_hash(signing->hash);
    const EVP_MD *function = hash != NULL ? EVP_get_digestbyname(hash->name) : NULL;
    ENSURE(function != NULL, ERR_INVALID, "the hash must be SHA-1 or SHA-2");
    plan->data = signing->input;
    if (!signing->prehashed)
        GUARD(digest_compute(session->arena, &(Digest){hash->transit_name, hash->name}, signing->input, &plan->data));
    ENSURE(plan->data.len == (size_t)EVP_MD_get_size(function), ERR_INVALID, "the input is not of the hash's length");

    if (plan->key.type == CKK_RSA && !signing->pkcs1v15)
        return plan_pss(signing, hash, plan);
    plan->mechanism = (CK_MECHANISM){plan->key.type == CKK_RSA ? CKM_RSA_PKCS : CKM_ECDSA};
    return plan->key.type == CKK_RSA ? add_digest_info(session->arena, function, &plan->data) : OK;
}

/* A token writes ECDSA's r and s side by side. */
static RESULT pair_to_der(Arena *arena, Str pair, Str *out)
{
    uint8_t der[ECDSA_MAX_DER];
    const Str encoded = ecdsa_pair_to_der(pair, pair.len / 2, der);
    ENSURE(encoded.len > 0, ERR_INVALID, "the key's curve is larger than P-521, or the module's reply is malformed");
    *out = str_copy(arena, encoded);
    return OK;
}

static RESULT der_to_pair(const Pkcs11Session *session, Pkcs11Key key, Str der, Str *out)
{
    Str parameters;
    GUARD(pkcs11_attribute(session, key, CKA_EC_PARAMS, &parameters));
    const uint8_t *at = (const uint8_t *)parameters.ptr;
    SCOPED(EC_GROUP_free) EC_GROUP *curve = d2i_ECPKParameters(NULL, &at, (long)parameters.len);
    ENSURE(curve != NULL, ERR_INVALID, "the key's curve is not known");
    const size_t number_size = (size_t)(EC_GROUP_order_bits(curve) + 7) / 8;
    uint8_t again[ECDSA_MAX_DER];
    ENSURE(ecdsa_der_to_pair(session->arena, der, number_size, out) &&
               str_eq(ecdsa_pair_to_der(*out, number_size, again), der),
           ERR_INVALID, "supplied signature is invalid");
    return OK;
}

Result pkcs11_sign(const Pkcs11Session *session, const Pkcs11Task *task, Str *out)
{
    Plan plan;
    GUARD(make_plan(session, task, CKO_PRIVATE_KEY, &plan));
    CK_BYTE signature[MAX_SIGNATURE_SIZE];
    CK_ULONG length = sizeof signature;
    GUARD(PKCS11_CALL(session->module, C_SignInit, session->handle, &plan.mechanism, plan.key.handle));
    GUARD(PKCS11_CALL(session->module, C_Sign, session->handle, (CK_BYTE *)plan.data.ptr, plan.data.len, signature,
                      &length));
    ENSURE(length <= sizeof signature, ERR_INTERNAL, "the module's reply is malformed");
    *out = str_copy(session->arena, str_bytes(signature, length));
    return plan.key.type == CKK_EC && !task->signing.jws ? pair_to_der(session->arena, *out, out) : OK;
}

Result pkcs11_verify(const Pkcs11Session *session, const Pkcs11Task *task, Str *out)
{
    Plan plan;
    GUARD(make_plan(session, task, CKO_PUBLIC_KEY, &plan));
    Str signature = task->extra;
    if (plan.key.type == CKK_EC && !task->signing.jws)
        GUARD(der_to_pair(session, plan.key, task->extra, &signature));
    GUARD(PKCS11_CALL(session->module, C_VerifyInit, session->handle, &plan.mechanism, plan.key.handle));
    const CK_RV code = session->module->C_Verify(session->handle, (CK_BYTE *)plan.data.ptr, plan.data.len,
                                                 (CK_BYTE *)signature.ptr, signature.len);
    *out = code == CKR_OK ? STR("1") : STR_EMPTY;
    return code == CKR_SIGNATURE_INVALID || code == CKR_SIGNATURE_LEN_RANGE ? OK : pkcs11_check(code, "C_Verify");
}
