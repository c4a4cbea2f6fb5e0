#include "base/net/trust_store.h"

#include <dirent.h>
#include <errno.h>
#include <openssl/err.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/crypto/openssl_scope.h"
#include "base/log.h"
#include "base/os/descriptor.h"
#include "base/os/file.h"
#include "base/strmap.h"

#define BEGIN STR("-----BEGIN CERTIFICATE-----")
#define END STR("-----END CERTIFICATE-----")
#define DEFAULT_FOLDERS "/etc/ssl/certs:/etc/pki/tls/certs"

/* The first that can be read is the distribution's. */
static const char *const DEFAULT_BUNDLES[] = {
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/pki/tls/cacert.pem",
    "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
    "/etc/ssl/cert.pem",
};

typedef struct {
    Arena *arena; /* holds the files' text */
    StrMap seen;  /* distributions keep each certificate three times, and parsing one is slow */
    X509_STORE *store;
    BIO *pem;
} Collection;

static struct {
    pthread_mutex_t mutex; /* guards the rest */
    X509_STORE *store;
    BIO *pem;
    char path[32];
} system_trust = {PTHREAD_MUTEX_INITIALIZER};

DEFINE_CLEANUP(DIR, closedir)
DEFINE_CLEANUP(X509_STORE, X509_STORE_free)

static RESULT add_certificate(Collection *collection, Str block)
{
    if (strmap_get(&collection->seen, block) != NULL)
        return OK;
    GUARD(strmap_put(collection->arena, &collection->seen, block, collection));
    SCOPED(BIO_free) BIO *source = BIO_new_mem_buf(block.ptr, (int)block.len);
    ENSURE_ALLOCATED(source);
    /* Given a pass phrase, OpenSSL asks for none on the terminal. */
    SCOPED(X509_free) X509 *certificate = PEM_read_bio_X509(source, NULL, NULL, (void *)"");
    ERR_clear_error();
    ENSURE(certificate == NULL || (X509_STORE_add_cert(collection->store, certificate) == 1 &&
                                   PEM_write_bio_X509(collection->pem, certificate) == 1),
           ERR_INTERNAL, "out of memory");
    return OK;
}

/* Block by block, since OpenSSL would give up a whole file at its first bad one. */
static RESULT add_text(Collection *collection, Str text)
{
    const char *start = NULL;
    for (Str line; str_next(&text, '\n', &line);) {
        line = str_without_prefix(line, STR("\xef\xbb\xbf")); /* files that were joined keep their byte-order marks */
        if (str_starts(line, BEGIN)) {
            start = line.ptr;
        } else if (start != NULL && str_starts(line, END)) {
            GUARD(add_certificate(collection, str_bytes(start, (size_t)(line.ptr - start) + END.len)));
            start = NULL;
        }
    }
    return OK;
}

static RESULT add_bundle(Collection *collection)
{
    const Str named = str_of(getenv("SSL_CERT_FILE"));
    Str text;
    if (named.len == 0) {
        for (size_t i = 0; i < COUNT_OF(DEFAULT_BUNDLES); i++) {
            if (!failed(file_read_pem(collection->arena, str_of(DEFAULT_BUNDLES[i]), &text)))
                return add_text(collection, text);
        }
        return OK;
    }
    if (failed(file_read_pem(collection->arena, named, &text))) {
        log_warn("tls", "SSL_CERT_FILE is ignored: %s", error_message());
        return OK;
    }
    GUARD(add_text(collection, text));
    if (BIO_ctrl_pending(collection->pem) == 0)
        log_warn("tls", "SSL_CERT_FILE is ignored: %s holds no certificate in PEM form", named.ptr);
    return OK;
}

static RESULT add_folder(Collection *collection, Str path, bool is_named)
{
    SCOPED(closedir) DIR *folder = opendir(path.ptr);
    if (folder == NULL && is_named)
        log_warn("tls", "a folder of SSL_CERT_DIR is ignored: cannot read %s: %s", path.ptr, strerror(errno));
    for (const struct dirent *entry; folder != NULL && (entry = readdir(folder)) != NULL;) {
        const Str file = str_format(collection->arena, "%s/%s", path.ptr, entry->d_name);
        struct stat status;
        Str text;
        if (stat(file.ptr, &status) != 0 || !S_ISREG(status.st_mode))
            continue;
        if (!failed(file_read_pem(collection->arena, file, &text)))
            GUARD(add_text(collection, text));
        else if (is_named)
            log_warn("tls", "a file in SSL_CERT_DIR is ignored: %s", error_message());
    }
    return OK;
}

static RESULT add_folders(Collection *collection)
{
    const Str named = str_of(getenv("SSL_CERT_DIR"));
    Str rest = named.len > 0 ? named : STR(DEFAULT_FOLDERS);
    for (Str path; str_next(&rest, ':', &path);) {
        if (path.len > 0)
            GUARD(add_folder(collection, str_copy(collection->arena, path), named.len > 0));
    }
    return OK;
}

/* The caller holds the mutex. */
static RESULT load_once(void)
{
    if (system_trust.store != NULL)
        return OK;
    SCOPED(arena_free) Arena *arena = arena_new(16384);
    SCOPED(X509_STORE_free) X509_STORE *store = X509_STORE_new();
    SCOPED(BIO_free) BIO *pem = BIO_new(BIO_s_mem());
    /* As in Go, a listed certificate is trusted though it is no root. */
    ENSURE(arena != NULL && store != NULL && pem != NULL && X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN) == 1,
           ERR_INTERNAL, "out of memory");
    Collection collection = {.arena = arena, .store = store, .pem = pem};
    GUARD(add_bundle(&collection));
    GUARD(add_folders(&collection));
    GUARD(arena_check(arena));
    system_trust.store = TAKE(store);
    system_trust.pem = TAKE(pem);
    return OK;
}

Result trust_system_store(X509_STORE **out)
{
    HOLD_MUTEX(&system_trust.mutex);
    GUARD(load_once());
    *out = system_trust.store;
    return OK;
}

Result trust_system_pem(Str *out)
{
    HOLD_MUTEX(&system_trust.mutex);
    GUARD(load_once());
    char *text = NULL;
    const long length = BIO_get_mem_data(system_trust.pem, &text);
    *out = length > 0 ? str_bytes(text, (size_t)length) : STR_EMPTY;
    return OK;
}

/* The file is in memory, since a container may have no folder that can be written to. */
Result trust_system_file(const char **out)
{
    Str pem;
    GUARD(trust_system_pem(&pem));
    ENSURE(pem.len > 0, ERR_UNAVAILABLE,
           "the system trusts no certificate authority: install ca-certificates, or set SSL_CERT_FILE");
    HOLD_MUTEX(&system_trust.mutex);
    if (system_trust.path[0] == '\0') {
        const int descriptor = memfd_create("authorities", MFD_CLOEXEC);
        ENSURE(descriptor >= 0, ERR_INTERNAL, "cannot make a file of the system's authorities: %s", strerror(errno));
        const Result written = descriptor_write_all(descriptor, &pem, NO_DEADLINE);
        if (failed(written)) {
            close(descriptor);
            return error_context(written, "cannot make a file of the system's authorities");
        }
        (void)snprintf(system_trust.path, sizeof system_trust.path, "/proc/self/fd/%d", descriptor);
    }
    *out = system_trust.path;
    return OK;
}
