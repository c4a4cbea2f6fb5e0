#include "server/cluster/peer_connection.h"

#include <linux/tcp.h>
#include <netinet/in.h>
#include <openssl/err.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/crypto/openssl_scope.h"
#include "base/net/connect.h"
#include "base/os/descriptor.h"

#define POLL_INTERVAL (100 * MILLISECOND)
#define CONNECT_TIME (2 * SECOND)
#define CERTIFICATE_SECONDS (100L * 365 * 24 * 60 * 60)

struct PeerConnection {
    int descriptor;
    SSL *tls;
};

/* Replaces the usual checks of chain, name and dates: the peer's certificate must have the cluster's key. The handshake
 * proves that the peer holds that key. */
static int has_our_key(X509_STORE_CTX *verification, void *context)
{
    const X509 *certificate = X509_STORE_CTX_get0_cert(verification);
    const EVP_PKEY *key = certificate != NULL ? X509_get0_pubkey(certificate) : NULL;
    return key != NULL && EVP_PKEY_eq(key, SSL_CTX_get0_privatekey(context)) == 1;
}

static bool self_sign(X509 *certificate, EVP_PKEY *key)
{
    X509_NAME *name = X509_get_subject_name(certificate);
    return X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, (const uint8_t *)"coffer cluster", -1, -1, 0) == 1 &&
           X509_set_issuer_name(certificate, name) == 1 &&
           X509_gmtime_adj(X509_getm_notBefore(certificate), 0) != NULL &&
           X509_gmtime_adj(X509_getm_notAfter(certificate), CERTIFICATE_SECONDS) != NULL &&
           X509_set_pubkey(certificate, key) == 1 && X509_sign(certificate, key, NULL) > 0;
}

Result peer_connection_context_new(Str key_bytes, SSL_CTX **out)
{
    SCOPED(EVP_PKEY_free)
    EVP_PKEY *key = EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, (const uint8_t *)key_bytes.ptr, key_bytes.len);
    SCOPED(X509_free) X509 *certificate = X509_new();
    SCOPED(SSL_CTX_free) SSL_CTX *context = SSL_CTX_new(TLS_method());
    ENSURE(key != NULL && certificate != NULL && context != NULL && self_sign(certificate, key) &&
               SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) == 1 &&
               SSL_CTX_use_certificate(context, certificate) == 1 && SSL_CTX_use_PrivateKey(context, key) == 1 &&
               SSL_CTX_set_num_tickets(context, 0) == 1,
           ERR_INTERNAL, "cannot set up TLS between nodes");
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_cert_verify_callback(context, has_our_key, context);
    SSL_CTX_set_options(context, SSL_OP_CLEANSE_PLAINTEXT);
    SSL_CTX_set_mode(context, SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_read_ahead(context, 1);
    *out = TAKE(context);
    return OK;
}

/* After a call that returned `code` without success: waits until it is worth making again. */
static RESULT await_progress(const PeerConnection *connection, int code, const Timeouts *timeouts)
{
    const int wanted = SSL_get_error(connection->tls, code);
    const char *reason = ERR_reason_error_string(ERR_peek_last_error());
    ERR_clear_error();
    ENSURE(wanted == SSL_ERROR_WANT_READ || wanted == SSL_ERROR_WANT_WRITE, ERR_UNAVAILABLE,
           "the connection between nodes ended: %s", reason != NULL ? reason : "closed");
    for (;;) {
        const Duration poll_until = clock_monotonic() + POLL_INTERVAL;
        if (descriptor_await(connection->descriptor, wanted == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT,
                             poll_until < timeouts->deadline ? poll_until : timeouts->deadline))
            return OK;
        ENSURE(poll_until < timeouts->deadline, ERR_UNAVAILABLE, "the other node did not answer in time");
        ENSURE(timeouts->is_wanted(timeouts->context), ERR_UNAVAILABLE, "the active node has changed or is gone");
    }
}

static RESULT handshake(SSL_CTX *context, int descriptor, void (*set_side)(SSL *), const Timeouts *timeouts,
                        PeerConnection **out)
{
    SCOPED(peer_connection_close) PeerConnection *connection = malloc(sizeof *connection);
    if (connection == NULL) {
        close(descriptor);
        return OUT_OF_MEMORY;
    }
    ERR_clear_error();
    *connection = (PeerConnection){descriptor, SSL_new(context)};
    const int on = 1;
    ENSURE(connection->tls != NULL && SSL_set_fd(connection->tls, descriptor) == 1 &&
               setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0,
           ERR_UNAVAILABLE, "cannot set up a connection between nodes");
    set_side(connection->tls);
    for (int code = 0; (code = SSL_do_handshake(connection->tls)) != 1;)
        GUARD(await_progress(connection, code, timeouts));
    *out = TAKE(connection);
    return OK;
}

Result peer_connection_connect(SSL_CTX *context, Str address, const Timeouts *timeouts, PeerConnection **out)
{
    const Duration soon = clock_monotonic() + CONNECT_TIME;
    int descriptor = -1;
    GUARD(network_connect(address, AF_UNSPEC, SOCK_STREAM, soon < timeouts->deadline ? soon : timeouts->deadline,
                          &descriptor));
    return handshake(context, descriptor, SSL_set_connect_state, timeouts, out);
}

Result peer_connection_accept(SSL_CTX *context, int descriptor, const Timeouts *timeouts, PeerConnection **out)
{
    return handshake(context, descriptor, SSL_set_accept_state, timeouts, out);
}

void peer_connection_close(PeerConnection *connection)
{
    SSL_free(connection->tls);
    close(connection->descriptor);
    free(connection);
}

Result peer_connection_send(PeerConnection *connection, Str encoded, const Timeouts *timeouts)
{
    ERR_clear_error();
    size_t written = 0;
    for (int code = 0; (code = SSL_write_ex(connection->tls, encoded.ptr, encoded.len, &written)) != 1;)
        GUARD(await_progress(connection, code, timeouts));
    return OK;
}

static RESULT receive_more(PeerConnection *connection, Buf *bytes, size_t count, const Timeouts *timeouts)
{
    char *place = buf_extend(bytes, count);
    ENSURE_ALLOCATED(place);
    for (size_t done = 0, received = 0; done < count; done += received) {
        for (int code = 0; (code = SSL_read_ex(connection->tls, place + done, count - done, &received)) != 1;)
            GUARD(await_progress(connection, code, timeouts));
    }
    return OK;
}

Result peer_connection_receive(PeerConnection *connection, Arena *arena, const Timeouts *timeouts, RpcMessage *out)
{
    ERR_clear_error();
    Buf bytes = buf_new(arena);
    size_t rest = 0;
    GUARD(receive_more(connection, &bytes, MESSAGE_PREFIX_SIZE, timeouts));
    GUARD(rpc_message_measure(buf_str(&bytes), &rest));
    GUARD(receive_more(connection, &bytes, rest, timeouts));
    return rpc_message_decode(arena, buf_str(&bytes), out);
}

bool peer_connection_is_alive(const PeerConnection *connection)
{
    return descriptor_is_quiet(connection->descriptor);
}
