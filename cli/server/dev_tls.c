#include "cli/server/dev_tls.h"

#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include "base/crypto/crypto.h"
#include "base/crypto/openssl_scope.h"
#include "base/net/cidr.h"

#define BACKDATED_SECONDS 60L
#define LIFETIME_SECONDS (365L * 24 * 60 * 60)

static bool add_extension(X509 *certificate, X509 *issuer, int nid, const char *value)
{
    X509V3_CTX context;
    X509V3_set_ctx(&context, issuer, certificate, NULL, NULL, 0);
    SCOPED(X509_EXTENSION_free) X509_EXTENSION *extension = X509V3_EXT_conf_nid(NULL, &context, nid, value);
    return extension != NULL && X509_add_ext(certificate, extension, -1) == 1;
}

static bool describe(X509 *certificate, X509 *issuer, const char *name, EVP_PKEY *key)
{
    uint64_t serial = 0;
    return !failed(random_bytes(&serial, sizeof serial)) && X509_set_version(certificate, X509_VERSION_3) == 1 &&
           ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), serial | 1) == 1 &&
           X509_gmtime_adj(X509_getm_notBefore(certificate), -BACKDATED_SECONDS) != NULL &&
           X509_gmtime_adj(X509_getm_notAfter(certificate), LIFETIME_SECONDS) != NULL &&
           X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_ASC, (const uint8_t *)name, -1,
                                      -1, 0) == 1 &&
           X509_set_issuer_name(certificate, X509_get_subject_name(issuer)) == 1 &&
           X509_set_pubkey(certificate, key) == 1 &&
           add_extension(certificate, issuer, NID_subject_key_identifier, "hash");
}

static bool make_authority(X509 *authority, EVP_PKEY *key)
{
    return describe(authority, authority, "Coffer development CA", key) &&
           add_extension(authority, authority, NID_basic_constraints, "critical,CA:TRUE") &&
           add_extension(authority, authority, NID_key_usage, "critical,keyCertSign") &&
           X509_sign(authority, key, EVP_sha256()) > 0;
}

static bool make_leaf(X509 *leaf, EVP_PKEY *key, const char *names, X509 *authority, EVP_PKEY *authority_key)
{
    return describe(leaf, authority, "localhost", key) &&
           add_extension(leaf, authority, NID_authority_key_identifier, "keyid") &&
           add_extension(leaf, authority, NID_key_usage, "critical,digitalSignature") &&
           add_extension(leaf, authority, NID_ext_key_usage, "serverAuth") &&
           add_extension(leaf, authority, NID_subject_alt_name, names) &&
           X509_sign(leaf, authority_key, EVP_sha256()) > 0;
}

static Str alternative_names(Arena *arena, Str host)
{
    const Str loopback = STR("DNS:localhost,IP:127.0.0.1,IP:::1");
    if (host.len == 0)
        return loopback;
    Cidr address;
    return str_format(arena, "%s,%s:%.*s", loopback.ptr, cidr_parse(host, &address) ? "IP" : "DNS", STR_ARG(host));
}

/* Moves what was written to `pem` into the arena. */
static bool take_text(Arena *arena, BIO *pem, Str *out)
{
    char *bytes = NULL;
    const long length = BIO_get_mem_data(pem, &bytes);
    *out = str_copy(arena, str_bytes(bytes, (size_t)length));
    return BIO_reset(pem) == 1;
}

RESULT dev_tls_generate(Arena *arena, Str host, DevCertificates *out)
{
    SCOPED(EVP_PKEY_free) EVP_PKEY *authority_key = EVP_EC_gen("P-256");
    SCOPED(EVP_PKEY_free) EVP_PKEY *key = EVP_EC_gen("P-256");
    SCOPED(X509_free) X509 *authority = X509_new();
    SCOPED(X509_free) X509 *leaf = X509_new();
    SCOPED(BIO_free) BIO *pem = BIO_new(BIO_s_secmem());
    ENSURE(authority_key != NULL && key != NULL && authority != NULL && leaf != NULL && pem != NULL, ERR_INTERNAL,
           "cannot generate keys for -dev-tls");
    ENSURE(make_authority(authority, authority_key) &&
               make_leaf(leaf, key, alternative_names(arena, host).ptr, authority, authority_key),
           ERR_INTERNAL, "cannot make a certificate for -dev-listen-address");
    ENSURE(PEM_write_bio_X509(pem, authority) == 1 && take_text(arena, pem, &out->authority) &&
               PEM_write_bio_X509(pem, leaf) == 1 && take_text(arena, pem, &out->certificate) &&
               PEM_write_bio_PrivateKey(pem, key, NULL, NULL, 0, NULL, NULL) == 1 && take_text(arena, pem, &out->key),
           ERR_INTERNAL, "cannot encode the certificates for -dev-tls");
    return arena_check(arena);
}
