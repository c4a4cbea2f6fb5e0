/* The routes `csr` and `set-certificate`: certificate requests signed by a key, and a key's certificate chain. */
#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include "base/crypto/openssl_scope.h"
#include "engines/transit/keys/key_pair.h"
#include "engines/transit/routes.h"

#define MAX_CHAIN_LENGTH 16

static RESULT open_version(const Request *request, Response *response, Key *key, const KeyVersion **out)
{
    const Str name = field_str(request, "name");
    GUARD(transit_usable_key(
        request, str_format(request->arena, "key with provided name '%.*s' not found", STR_ARG(name)).ptr, key));
    ENSURE(key_type_is_asymmetric(key->type), ERR_INVALID, "key type '%s' does not support signing", key->type->name);
    ENSURE(key->kdf == KDF_NONE, ERR_INVALID, "operation not supported for keys with derivation enabled");
    const int64_t wanted = field_int(request, "version", 0);
    const int64_t number = wanted != 0 ? wanted : key->latest;
    ENSURE(number >= key->min_decryption && number <= key_newest(key), ERR_INVALID, "no such key version");
    json_set_str(response_data(request, response), "name", key->name);
    json_set_str(response->data, "type", str_of(key->type->name));
    return key_version(request->storage, key, number, out);
}

static RESULT open_template(const Request *request, X509_REQ **out)
{
    StrList blocks;
    const Str text = field_str(request, "csr");
    GUARD(pem_parse(request->arena, text, &blocks));
    if (blocks.count > 0) {
        const uint8_t *at = str_data(blocks.items[0]);
        *out = d2i_X509_REQ(NULL, &at, (long)blocks.items[0].len);
    } else if (text.len == 0) {
        *out = X509_REQ_new();
    }
    ENSURE_SSL(*out != NULL, ERR_INVALID, "could not decode PEM CSR");
    return OK;
}

static const EVP_MD *digest_for(const KeyType *type)
{
    if (type->family == FAMILY_ED25519)
        return NULL;
    if (type->family == FAMILY_RSA || type->bits == 256)
        return EVP_sha256();
    return type->bits == 384 ? EVP_sha384() : EVP_sha512();
}

static RESULT sign_request(Request *request, Response *response)
{
    Key key;
    const KeyVersion *version = NULL;
    GUARD(open_version(request, response, &key, &version));
    ENSURE(version->secret.len > 0, ERR_INVALID,
           "could not create the csr: private key not imported for key version selected");
    SCOPED(X509_REQ_free) X509_REQ *csr = NULL;
    GUARD(open_template(request, &csr));
    ENSURE_SSL(X509_REQ_set_version(csr, X509_REQ_VERSION_1) == 1 && X509_REQ_set_pubkey(csr, version->pair) == 1 &&
                   X509_REQ_sign(csr, version->pair, digest_for(key.type)) > 0,
               ERR_INTERNAL, "cannot sign the certificate request");
    uint8_t *bytes = NULL;
    const int length = i2d_X509_REQ(csr, &bytes);
    Str der;
    GUARD(der_adopt(request->arena, bytes, length, &der));
    json_set_str(response->data, "csr", pem_format(request->arena, PEM_STRING_X509_REQ, der));
    return OK;
}

static X509 *parse_certificate(Str der)
{
    const uint8_t *at = str_data(der);
    return d2i_X509(NULL, &at, (long)der.len);
}

static RESULT check_issuer(Str subject_der, Str issuer_der)
{
    SCOPED(X509_free) X509 *subject = parse_certificate(subject_der);
    SCOPED(X509_free) X509 *issuer = parse_certificate(issuer_der);
    ENSURE_SSL(subject != NULL && issuer != NULL && X509_check_ca(issuer) != 0 &&
                   X509_verify(subject, X509_get0_pubkey(issuer)) == 1,
               ERR_INVALID, "each certificate after the first must be that of the CA that signed the one before");
    return OK;
}

static RESULT check_chain(const KeyVersion *version)
{
    const StrList chain = version->certificates;
    ENSURE(chain.count > 0, ERR_INVALID,
           "provided certificate chain did not contain any valid PEM encoded certificate");
    ENSURE(chain.count <= MAX_CHAIN_LENGTH, ERR_INVALID, "a chain has at most %d certificates", MAX_CHAIN_LENGTH);
    SCOPED(X509_free) X509 *leaf = parse_certificate(chain.items[0]);
    ENSURE_SSL(leaf != NULL, ERR_INVALID, "the chain's first block is not a certificate");
    ENSURE_SSL(EVP_PKEY_eq(X509_get0_pubkey(leaf), version->pair) == 1, ERR_INVALID,
               "leaf certificate public key does not match the selected key version");
    for (size_t i = 1; i < chain.count; i++)
        GUARD(check_issuer(chain.items[i - 1], chain.items[i]));
    return OK;
}

static RESULT set_certificates(Request *request, Response *response)
{
    Key key;
    const KeyVersion *held = NULL;
    GUARD(open_version(request, response, &key, &held));
    KeyVersion version = *held;
    GUARD(pem_parse(request->arena, field_str(request, "certificate_chain"), &version.certificates));
    GUARD(check_chain(&version));
    json_set_str(response->data, "certificate_chain",
                 str_concat(request->arena, pem_chain(request->arena, &version), STR("\n")));
    return key_version_save(request->storage, &key, &version);
}

static const Field CSR_FIELDS[] = {
    {"csr", FIELD_STRING, "A request in PEM, whose subject and attributes are kept. The default is an empty one."},
    {"version", FIELD_INT, KEY_VERSION_HELP},
    {0},
};

static const Field CHAIN_FIELDS[] = {
    {"certificate_chain", FIELD_STRING, "Certificates in PEM, the key's own first.", FIELD_REQUIRED},
    {"version", FIELD_INT, KEY_VERSION_HELP},
    {0},
};

const Route TRANSIT_CERTIFICATE_ROUTES[] = {
    {"keys/{name}/csr", "Returns a certificate request for the key.", 0, CSR_FIELDS, KEY_NAME_FIELDS,
     .write = sign_request},
    {"keys/{name}/set-certificate", "Keeps a certificate chain with a version.", 0, CHAIN_FIELDS, KEY_NAME_FIELDS,
     .write = set_certificates},
    {0},
};
