#include "server/http/tls.h"

#include <openssl/err.h>
#include <openssl/pem.h>

#include "base/crypto/crypto.h"
#include "base/crypto/openssl_scope.h"
#include "base/net/trust_store.h"
#include "base/os/file.h"
#include "server/http/connection.h"

/* TLS 1.2 is offered only with forward secrecy and authenticated encryption, unless the configuration lists more. */
#define DEFAULT_CIPHERS "ECDHE+AES128+AESGCM:ECDHE+AES256+AESGCM:ECDHE+CHACHA20"
#define TLS13_CIPHERS "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256"
#define DEFAULT_GROUPS "X25519:P-256:P-384:P-521"

#define ENSURE_TLS(condition, problem, path) \
    ENSURE(condition, ERR_INVALID, "%s %.*s: %s", problem, STR_ARG(path), openssl_reason())

struct Tls {
    const ListenerConfig *config;
    pthread_mutex_t reloading;
    uint8_t digest[SHA256_SIZE]; /* of the files in use */
    pthread_mutex_t mutex;
    SSL_CTX *context;
};

typedef struct {
    Str chain;
    Str key;
    Str authorities;
} PemFiles;

typedef STACK_OF(X509_INFO) PemItems;

static void pem_items_free(PemItems *items)
{
    sk_X509_INFO_pop_free(items, X509_INFO_free);
}

DEFINE_CLEANUP(PemItems, pem_items_free)

static const char *openssl_reason(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_last_error());
    return reason != NULL ? reason : "none found in PEM form";
}

/* Keeps OpenSSL from asking for a pass phrase on the terminal. */
static int refuse_pass_phrase(UNUSED char *phrase, UNUSED int size, UNUSED int is_writing, void *was_asked)
{
    if (was_asked != NULL)
        *(bool *)was_asked = true;
    return -1;
}

typedef bool (*CertificateUse)(SSL_CTX *context, X509 *certificate, bool is_first);

static RESULT use_certificates(SSL_CTX *context, Str path, Str pem, CertificateUse use)
{
    SCOPED(BIO_free) BIO *source = BIO_new_mem_buf(pem.ptr, (int)pem.len);
    ENSURE_ALLOCATED(source);
    SCOPED(pem_items_free) PemItems *items = PEM_X509_INFO_read_bio(source, NULL, refuse_pass_phrase, NULL);
    size_t used = 0;
    for (int i = 0; i < sk_X509_INFO_num(items); i++) {
        X509 *certificate = sk_X509_INFO_value(items, i)->x509;
        ENSURE_TLS(certificate == NULL || use(context, certificate, used++ == 0), "cannot use a certificate in", path);
    }
    ENSURE_TLS(used > 0, "cannot read a certificate from", path);
    return OK;
}

static bool add_to_chain(SSL_CTX *context, X509 *certificate, bool is_first)
{
    if (is_first)
        return SSL_CTX_use_certificate(context, certificate) == 1;
    return SSL_CTX_add1_chain_cert(context, certificate) == 1;
}

static bool add_client_authority(SSL_CTX *context, X509 *certificate, UNUSED bool is_first)
{
    return X509_STORE_add_cert(SSL_CTX_get_cert_store(context), certificate) == 1 &&
           SSL_CTX_add_client_CA(context, certificate) == 1;
}

static RESULT use_key(SSL_CTX *context, Str path, Str pem)
{
    SCOPED(BIO_free) BIO *source = BIO_new_mem_buf(pem.ptr, (int)pem.len);
    ENSURE_ALLOCATED(source);
    bool is_encrypted = false;
    SCOPED(EVP_PKEY_free) EVP_PKEY *key = PEM_read_bio_PrivateKey(source, NULL, refuse_pass_phrase, &is_encrypted);
    ENSURE(!is_encrypted, ERR_INVALID, "the key in %.*s is encrypted, which is not supported", STR_ARG(path));
    ENSURE(key != NULL, ERR_INVALID, "cannot read a private key in PEM form from %.*s", STR_ARG(path));
    ENSURE(SSL_CTX_use_PrivateKey(context, key) == 1 && SSL_CTX_check_private_key(context) == 1, ERR_INVALID,
           "the key in %.*s does not match the certificate", STR_ARG(path));
    return OK;
}

static RESULT require_client_certificates(SSL_CTX *context, Str path, Str pem)
{
    static const unsigned char SESSION_SCOPE[] = "coffer";
    X509_STORE *of_system = NULL;
    if (path.len == 0)
        GUARD(trust_system_store(&of_system));
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    /* As in Go, a listed certificate is trusted though it is no root. */
    ENSURE(X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN) == 1 &&
               SSL_CTX_set_session_id_context(context, SESSION_SCOPE, sizeof(SESSION_SCOPE)) == 1 &&
               (path.len > 0 || SSL_CTX_set1_verify_cert_store(context, of_system) == 1),
           ERR_INTERNAL, "cannot set up the checking of client certificates");
    return path.len > 0 ? use_certificates(context, path, pem, add_client_authority) : OK;
}

static int choose_protocol(UNUSED SSL *ssl, const unsigned char **out, unsigned char *out_size,
                           const unsigned char *offered, unsigned offered_size, void *listener)
{
    const Str supported = ((const ListenerConfig *)listener)->http2 ? STR("\x02h2\x08http/1.1") : STR("\x08http/1.1");
    const int found = SSL_select_next_proto((unsigned char **)out, out_size, (const unsigned char *)supported.ptr,
                                            (unsigned)supported.len, offered, offered_size);
    return found == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_NOACK;
}

static RESULT set_options(SSL_CTX *context, const ListenerConfig *config)
{
    const char *ciphers = config->tls_ciphers.len > 0 ? config->tls_ciphers.ptr : DEFAULT_CIPHERS;
    const char *groups = config->tls_groups.len > 0 ? config->tls_groups.ptr : DEFAULT_GROUPS;
    ENSURE(
        SSL_CTX_set_min_proto_version(context, config->tls_min_version == 13 ? TLS1_3_VERSION : TLS1_2_VERSION) &&
            SSL_CTX_set_max_proto_version(context, config->tls_max_version == 12 ? TLS1_2_VERSION : TLS1_3_VERSION) &&
            SSL_CTX_set_cipher_list(context, ciphers) && SSL_CTX_set_ciphersuites(context, TLS13_CIPHERS) &&
            SSL_CTX_set1_groups_list(context, groups),
        ERR_INVALID, "OpenSSL refuses the TLS versions, cipher suites or key exchanges: %s", openssl_reason());

    SSL_CTX_set_options(context, SSL_OP_NO_COMPRESSION | SSL_OP_NO_RENEGOTIATION | SSL_OP_CLEANSE_PLAINTEXT |
                                     SSL_OP_CIPHER_SERVER_PREFERENCE | SSL_OP_PRIORITIZE_CHACHA);
    /* No search for a chain in each handshake, and no session cache to lock. */
    SSL_CTX_set_mode(context, SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 1);
    SSL_CTX_set_alpn_select_cb(context, choose_protocol, (void *)config);
    connection_watch_tls(context);
    return OK;
}

static RESULT new_context(const ListenerConfig *config, const PemFiles *files, SSL_CTX **out)
{
    ERR_clear_error();
    SCOPED(SSL_CTX_free) SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    ENSURE_ALLOCATED(context);
    GUARD(set_options(context, config));
    GUARD(use_certificates(context, config->tls_cert_file, files->chain, add_to_chain));
    GUARD(use_key(context, config->tls_key_file, files->key));
    if (config->tls_require_client_cert)
        GUARD(require_client_certificates(context, config->tls_client_ca_file, files->authorities));
    *out = TAKE(context);
    return OK;
}

static RESULT read_files(Arena *arena, const ListenerConfig *config, PemFiles *out, uint8_t digest[static SHA256_SIZE])
{
    GUARD(file_read_pem(arena, config->tls_cert_file, &out->chain));
    GUARD(file_read_pem(arena, config->tls_key_file, &out->key));
    if (config->tls_client_ca_file.len > 0)
        GUARD(file_read_pem(arena, config->tls_client_ca_file, &out->authorities));
    const Str all = str_concat(arena, str_concat(arena, out->chain, out->key), out->authorities);
    GUARD(arena_check(arena));
    return sha256(all, digest);
}

RESULT tls_reload(Tls *tls)
{
    HOLD_MUTEX(&tls->reloading);
    SCOPED(arena_free) Arena *arena = arena_new(16384);
    ENSURE_ALLOCATED(arena);
    PemFiles files = {0};
    uint8_t digest[SHA256_SIZE];
    GUARD(read_files(arena, tls->config, &files, digest));
    if (memcmp(digest, tls->digest, SHA256_SIZE) == 0)
        return OK;

    SSL_CTX *context = NULL;
    GUARD(new_context(tls->config, &files, &context));
    if (tls->context != NULL)
        log_info("listener", "reloaded the certificate %s", tls->config->tls_cert_file.ptr);
    memcpy(tls->digest, digest, SHA256_SIZE);
    HOLD_MUTEX(&tls->mutex);
    SSL_CTX_free(tls->context);
    tls->context = context;
    return OK;
}

RESULT tls_open(const ListenerConfig *config, Tls **out)
{
    *out = malloc(sizeof(Tls));
    ENSURE_ALLOCATED(*out);
    **out = (Tls){.config = config, .reloading = PTHREAD_MUTEX_INITIALIZER, .mutex = PTHREAD_MUTEX_INITIALIZER};
    const Result result = tls_reload(*out);
    if (failed(result))
        tls_close(TAKE(*out));
    return result;
}

void tls_close(Tls *tls)
{
    if (tls != NULL)
        SSL_CTX_free(tls->context);
    free(tls);
}

SSL_CTX *tls_context(Tls *tls)
{
    HOLD_MUTEX(&tls->mutex);
    SSL_CTX_up_ref(tls->context);
    return tls->context;
}
