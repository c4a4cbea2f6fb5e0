#include "storage/postgres/client/client_files.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/crypto/openssl_scope.h"
#include "base/os/descriptor.h"
#include "base/os/file.h"
#include "base/reader.h"
#include "storage/postgres/client/connection_string.h"

#define USUAL_PORT STR("5432")

static void close_copy(void *descriptor)
{
    close(*(int *)descriptor);
}

static RESULT replace_with_copy(Arena *arena, Json *settings, const char *name, Str contents)
{
    int *descriptor = ARENA_NEW(arena, int);
    GUARD(arena_check(arena));
    *descriptor = memfd_create(name, MFD_CLOEXEC);
    ENSURE(*descriptor >= 0, ERR_INTERNAL, "cannot copy %s: %s", name, strerror(errno));
    GUARD(arena_defer(arena, close_copy, descriptor));
    ENSURE(fchmod(*descriptor, S_IRUSR) == 0, ERR_INTERNAL, "cannot copy %s: %s", name, strerror(errno));
    GUARD(descriptor_write_all(*descriptor, &contents, NO_DEADLINE));
    json_set_str(settings, name, str_format(arena, "/proc/self/fd/%d", *descriptor));
    return OK;
}

/* Service files */

Result service_file_read(Arena *arena, Str path, Str service, Json **out)
{
    Str text;
    GUARD(error_context(file_read_text(arena, path, FILE_DEFAULT_LIMIT, &text), "servicefile"));
    *out = NULL;
    bool is_inside = false;
    size_t number = 1;
    for (Str line; str_next(&text, '\n', &line); number++) {
        Str name;
        Str value;
        line = str_trim(line);
        if (str_starts(line, STR("[")) && str_ends(line, STR("]"))) {
            is_inside = str_eq(str_slice(line, 1, line.len - 1), service);
            if (is_inside) /* of two with one name the last counts */
                *out = json_new_object(arena);
            GUARD(arena_check(arena));
        } else if (is_inside && line.len > 0 && line.ptr[0] != '#') {
            ENSURE(str_cut(line, '=', &name, &value) &&
                       !failed(postgres_setting_put(*out, str_trim(name), str_trim(value))),
                   ERR_INVALID, "line %zu of %.*s is not name=value", number, STR_ARG(path));
        }
    }
    return OK;
}

/* Password files */

enum {
    HOST,
    PORT,
    DATABASE,
    USER,
    PASSWORD,
    FIELD_COUNT
};

/* False unless the line has exactly its five fields. */
static bool split_entry(Arena *arena, Str line, Str fields[static FIELD_COUNT])
{
    for (size_t i = 0; i < FIELD_COUNT; i++) {
        if (i > 0 && !read_if(&line, ':'))
            return false;
        Buf field = buf_new(arena);
        while (line.len > 0 && line.ptr[0] != ':') {
            if (str_starts(line, STR("\\\\")) || str_starts(line, STR("\\:")))
                line = str_from(line, 1);
            buf_add_byte(&field, line.ptr[0]);
            line = str_from(line, 1);
        }
        fields[i] = buf_str(&field);
    }
    return line.len == 0;
}

static bool field_matches(Str field, Str wanted)
{
    return str_is(field, "*") || str_eq(field, wanted);
}

static Str find_entry(Arena *arena, Str text, const Json *settings, Str host, Str port)
{
    const Str user = json_get_str(settings, "user");
    const Str database = json_get_str(settings, "dbname");
    for (Str line; str_next(&text, '\n', &line);) {
        Str fields[FIELD_COUNT];
        line = str_trim(line);
        if (!str_starts(line, STR("#")) && split_entry(arena, line, fields) && field_matches(fields[HOST], host) &&
            field_matches(fields[PORT], port) && field_matches(fields[USER], user) &&
            field_matches(fields[DATABASE], database.len > 0 ? database : user))
            return fields[PASSWORD];
    }
    return STR_EMPTY;
}

/* pgx looks for a local socket under `localhost`, and libpq under its folder. */
static Str find_password(Arena *arena, Str text, const Json *settings, Str host, Str port)
{
    const Str local =
        str_starts(host, STR("/")) ? find_entry(arena, text, settings, STR("localhost"), port) : STR_EMPTY;
    return local.len > 0 ? local : find_entry(arena, text, settings, host, port);
}

static void add_field(Buf *out, Str field, const char *then)
{
    for (size_t i = 0; i < field.len; i++) {
        if (field.ptr[i] == ':' || field.ptr[i] == '\\')
            buf_add_byte(out, '\\');
        buf_add_byte(out, field.ptr[i]);
    }
    buf_add(out, str_of(then));
}

/* pgx uses the first host's password for all. Here another host's own entry comes first, as it does for libpq. */
Result password_file_copy(Arena *arena, Json *settings)
{
    const Str path = json_get_str(settings, "passfile");
    Str text;
    json_remove(settings, STR("passfile"));
    if (path.len == 0 || json_get_str(settings, "password").len > 0 ||
        failed(file_read_text(arena, path, FILE_DEFAULT_LIMIT, &text)))
        return OK;
    Str hosts = json_get_str(settings, json_get_str(settings, "host").len > 0 ? "host" : "hostaddr");
    Str ports = str_concat(arena, json_get_str(settings, "port"), STR(",")); /* the last may be empty */
    const Str first_port = str_slice(ports, 0, str_find_byte(ports, ','));
    Str for_all = STR_EMPTY;
    Buf copy = buf_new(arena);
    size_t place = 0;
    for (Str host, port; str_next(&hosts, ',', &host); place++) {
        if (!str_next(&ports, ',', &port))
            port = first_port;
        if (port.len == 0)
            port = USUAL_PORT;
        const Str password = find_password(arena, text, settings, host, port);
        if (place == 0) {
            for_all = password;
        } else if (password.len > 0) {
            add_field(&copy, host, ":");
            add_field(&copy, port, ":*:*:");
            add_field(&copy, password, "\n");
        }
    }
    if (for_all.len > 0) {
        buf_add(&copy, STR("*:*:*:*:"));
        add_field(&copy, for_all, "\n");
    }
    return copy.len > 0 ? replace_with_copy(arena, settings, "passfile", buf_str(&copy)) : OK;
}

/* Certificates and keys */

typedef STACK_OF(X509_INFO) PemItems;

static void free_pem_items(PemItems *items)
{
    sk_X509_INFO_pop_free(items, X509_INFO_free);
}
DEFINE_CLEANUP(PemItems, free_pem_items)

static bool has_issuer_among(const PemItems *items, X509 *certificate)
{
    for (int i = 0; i < sk_X509_INFO_num(items); i++) {
        X509 *other = sk_X509_INFO_value(items, i)->x509;
        if (other != NULL && X509_check_issued(other, certificate) == X509_V_OK)
            return true;
    }
    return false;
}

/* Go lets a chain end at any listed authority. OpenSSL goes on to a root, unless the authority is marked as trusted. */
static RESULT copy_authorities(Arena *arena, Json *settings, Str path)
{
    Str text;
    GUARD(file_read_pem(arena, path, &text));
    SCOPED(BIO_free) BIO *source = BIO_new_mem_buf(str_data(text), (int)text.len);
    SCOPED(BIO_free) BIO *copy = BIO_new(BIO_s_mem());
    ENSURE(source != NULL && copy != NULL, ERR_INTERNAL, "out of memory");
    /* Given a pass phrase, OpenSSL asks for none on the terminal. */
    SCOPED(free_pem_items) PemItems *items = PEM_X509_INFO_read_bio(source, NULL, NULL, (void *)"");
    ERR_clear_error();
    for (int i = 0; i < sk_X509_INFO_num(items); i++) {
        X509 *certificate = sk_X509_INFO_value(items, i)->x509;
        if (certificate == NULL)
            continue;
        ENSURE((has_issuer_among(items, certificate) ||
                X509_add1_trust_object(certificate, OBJ_nid2obj(NID_server_auth)) == 1) &&
                   PEM_write_bio_X509_AUX(copy, certificate) == 1,
               ERR_INTERNAL, "out of memory");
    }
    char *bytes = NULL;
    const long length = BIO_get_mem_data(copy, &bytes);
    ENSURE(length > 0, ERR_INVALID, "%.*s holds no certificate in PEM form, or a damaged one", STR_ARG(path));
    return replace_with_copy(arena, settings, "sslrootcert", str_bytes(bytes, (size_t)length));
}

static RESULT copy_certificate(Arena *arena, Json *settings, Str path)
{
    Str text;
    GUARD(file_read_pem(arena, path, &text));
    ENSURE(str_find(text, STR("CERTIFICATE-----")) != STR_NOT_FOUND, ERR_INVALID,
           "%.*s holds no certificate in PEM form", STR_ARG(path));
    return replace_with_copy(arena, settings, "sslcert", text);
}

static RESULT copy_key(Arena *arena, Json *settings, Str path)
{
    Str text;
    /* libpq takes a key in DER form too. */
    if (failed(file_read_pem(arena, path, &text)) || str_find(text, STR("-----BEGIN ")) == STR_NOT_FOUND)
        GUARD(file_read(arena, path, FILE_DEFAULT_LIMIT, &text));
    /* OpenSSL would ask for it on the terminal. */
    ENSURE(str_find(text, STR("ENCRYPTED")) == STR_NOT_FOUND || json_get_str(settings, "sslpassword").len > 0,
           ERR_INVALID, "%.*s is encrypted: set sslpassword", STR_ARG(path));
    return replace_with_copy(arena, settings, "sslkey", text);
}

Result tls_files_copy(Arena *arena, Json *settings)
{
    const Str authorities = json_get_str(settings, "sslrootcert");
    const Str certificate = json_get_str(settings, "sslcert");
    const Str key = json_get_str(settings, "sslkey");
    if (authorities.len > 0)
        GUARD(error_context(copy_authorities(arena, settings, authorities), "sslrootcert"));
    ENSURE((certificate.len > 0) == (key.len > 0), ERR_INVALID, "sslcert and sslkey must be given together");
    if (certificate.len == 0)
        return OK;
    GUARD(error_context(copy_certificate(arena, settings, certificate), "sslcert"));
    return error_context(copy_key(arena, settings, key), "sslkey");
}
