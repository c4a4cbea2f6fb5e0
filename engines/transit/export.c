/* The routes `export` and `byok-export`. */
#include "base/encoding.h"
#include "engines/transit/keys/key_pair.h"
#include "engines/transit/keys/key_wrapping.h"
#include "engines/transit/routes.h"

/* Sets `out` to the exported text. If it leaves `out->ptr` NULL, the version is left out. */
typedef RESULT (*Exporter)(const KeyUse *use, const void *job, Str *out);

static RESULT choose_versions(const Request *request, const Key *key, int64_t *first, int64_t *last)
{
    const Str text = field_str(request, "version");
    *first = text.len > 0 ? key->latest : key->min_decryption;
    ENSURE(text.len == 0 || str_is(text, "latest") || str_to_int(str_without_prefix(text, STR("v")), first),
           ERR_INVALID, "invalid key version");
    *last = text.len > 0 ? *first : key_newest(key);
    ENSURE(*first >= key->min_decryption, ERR_INVALID, "version for export is below minimum decryption version");
    ENSURE(*last <= key_newest(key), ERR_INVALID, "version does not exist or cannot be found");
    return key_expect_versions(request->storage, *last - *first);
}

static RESULT export_versions(const Request *request, Response *response, const Key *key, Exporter exporter,
                              const void *job)
{
    int64_t first = 0;
    int64_t last = 0;
    GUARD(error_wrapped(key_require_usable(key)));
    GUARD(choose_versions(request, key, &first, &last));
    Json *data = response_data(request, response);
    json_set_str(data, "name", key->name);
    json_set_str(data, "type", str_of(key->type->name));
    Json *versions = json_set_object(data, "keys");
    for (int64_t number = first; number <= last; number++) {
        KeyUse use = {request, key};
        Str text = {0};
        GUARD(key_version(request->storage, key, number, &use.version));
        GUARD(exporter(&use, job, &text));
        if (text.ptr != NULL)
            json_append(versions, key_version_name(request->arena, number), json_new_str(request->arena, text));
    }
    return OK;
}

static RESULT format_bytes(const KeyUse *use, Str bytes, Str *out)
{
    const Str format = field_str(use->request, "format");
    ENSURE_WRAPPED(format.len == 0 || str_is(format, "raw"), ERR_INVALID, "a symmetric key has no format but raw");
    *out = base64_encode(use->request->arena, bytes, BASE64_STANDARD);
    return OK;
}

/* Only an RSA key's PEM ends in a line break, as in OpenBao. */
static Str format_pem(const KeyUse *use, const char *label, Str der)
{
    const Str pem = pem_format(use->request->arena, label, der);
    return use->key->type->family == FAMILY_RSA ? pem : str_trim(pem);
}

static RESULT format_pair(const KeyUse *use, bool is_private, Str *out)
{
    Arena *arena = use->request->arena;
    const KeyVersion *version = use->version;
    const KeyFamily family = use->key->type->family;
    const Str format = field_str(use->request, "format");
    Str der = is_private ? version->secret : version->public_key;
    ENSURE_WRAPPED(family == FAMILY_ED25519 || !str_is(format, "raw"), ERR_INVALID,
                   "a key of type %s has no raw format", use->key->type->name);
    if (der.len == 0 || str_is(format, "der")) {
        *out = der.len > 0 ? base64_encode(arena, der, BASE64_STANDARD) : STR_EMPTY;
    } else if (family == FAMILY_ED25519 && !str_is(format, "pem")) {
        return format_bytes(use, is_private ? ed25519_private(arena, version) : ed25519_public(version), out);
    } else if (is_private && format.len == 0) {
        GUARD(pair_traditional_der(arena, version->pair, &der));
        *out = format_pem(use, family == FAMILY_RSA ? "RSA PRIVATE KEY" : "EC PRIVATE KEY", der);
    } else {
        *out = format_pem(use, is_private ? "PRIVATE KEY" : "PUBLIC KEY", der);
    }
    return OK;
}

static RESULT export_secret(const KeyUse *use, Str *out)
{
    return key_type_is_asymmetric(use->key->type) ? format_pair(use, true, out)
                                                  : format_bytes(use, use->version->secret, out);
}

static RESULT export_encryption_key(const KeyUse *use, UNUSED const void *job, Str *out)
{
    ENSURE(use->key->type->operations->encrypt != NULL, ERR_INVALID, "encryption not supported for the key");
    return export_secret(use, out);
}

static RESULT export_signing_key(const KeyUse *use, UNUSED const void *job, Str *out)
{
    ENSURE(use->key->type->operations->sign != NULL, ERR_INVALID, "signing not supported for the key");
    return export_secret(use, out);
}

static RESULT export_hmac_key(const KeyUse *use, UNUSED const void *job, Str *out)
{
    return format_bytes(use, use->version->hmac_key, out);
}

static RESULT export_public_key(const KeyUse *use, UNUSED const void *job, Str *out)
{
    ENSURE_WRAPPED(key_type_is_asymmetric(use->key->type), ERR_INVALID, "a key of type %s has no public key",
                   use->key->type->name);
    return format_pair(use, false, out);
}

static RESULT export_certificates(const KeyUse *use, UNUSED const void *job, Str *out)
{
    ENSURE(use->key->type->operations->sign != NULL, ERR_INVALID,
           "certificate chain not supported for keys that do not support signing");
    ENSURE_WRAPPED(use->version->certificates.count > 0, ERR_INVALID,
                   "selected key version does not have a certificate chain imported");
    *out = pem_chain(use->request->arena, use->version);
    return OK;
}

typedef struct {
    const char *name;
    Exporter exporter;
    bool is_public;
} ExportType;

static const ExportType EXPORT_TYPES[] = {
    {"encryption-key", export_encryption_key},
    {"signing-key", export_signing_key},
    {"hmac-key", export_hmac_key},
    {"public-key", export_public_key, true},
    {"certificate-chain", export_certificates, true},
    {0},
};

static RESULT export_key(Request *request, Response *response)
{
    const Str format = field_str(request, "format");
    const ExportType *type = EXPORT_TYPES;
    while (type->name != NULL && !str_is(field_str(request, "type"), type->name))
        type++;
    ENSURE(type->name != NULL, ERR_INVALID, "invalid export type: %.*s", STR_ARG(field_str(request, "type")));
    ENSURE(format.len == 0 || str_is(format, "raw") || str_is(format, "der") || str_is(format, "pem"), ERR_INVALID,
           "invalid format; must be raw, der or pem");
    const Key *key = NULL;
    GUARD(key_find(request->storage, field_str(request, "name"), &key));
    if (key == NULL)
        return OK;
    ENSURE(key->is_exportable || type->is_public, ERR_INVALID, "private key material is not exportable");
    GUARD(type->is_public ? OK : transit_check_export(request));
    return export_versions(request, response, key, type->exporter, NULL);
}

typedef struct {
    KeyUse recipient;
    const char *hash;
} Wrapping;

static RESULT export_wrapped(const KeyUse *use, const void *job, Str *out)
{
    const Wrapping *wrapping = job;
    Str wrapped;
    if (use->version->secret.len == 0)
        return OK;
    GUARD(byok_wrap(&wrapping->recipient, wrapping->hash, use->version->secret, &wrapped));
    *out = base64_encode(use->request->arena, wrapped, BASE64_STANDARD);
    return OK;
}

static RESULT export_for_import(Request *request, Response *response)
{
    const Key *source = NULL;
    const Key *destination = NULL;
    GUARD(key_find(request->storage, field_str(request, "destination"), &destination));
    GUARD(key_find(request->storage, field_str(request, "source"), &source));
    ENSURE_WRAPPED(destination != NULL, ERR_INVALID, "no such destination key to export to");
    ENSURE_WRAPPED(source != NULL, ERR_INVALID, "no such source key for export");
    ENSURE(source->is_exportable, ERR_INVALID, "key is not exportable");
    GUARD(transit_check_export(request));
    ENSURE_WRAPPED(destination->type->family == FAMILY_RSA, ERR_INVALID, "the destination must be an RSA key");
    GUARD(error_wrapped(key_require_usable(destination)));
    Wrapping wrapping = {{request, destination}};
    GUARD(byok_hash(request, "hash", &wrapping.hash));
    GUARD(key_version(request->storage, destination, destination->latest, &wrapping.recipient.version));
    return export_versions(request, response, source, export_wrapped, &wrapping);
}

#define VERSION_HELP "One version, or latest. The default is all that decrypt."

static const Field EXPORT_FIELDS[] = {
    {"type", FIELD_STRING, "encryption-key, signing-key, hmac-key, public-key or certificate-chain.", FIELD_NAME},
    {"version", FIELD_STRING, VERSION_HELP, FIELD_NAME},
    {"format", FIELD_STRING, "raw, der or pem, in place of the type's usual form."},
    {0},
};

static const Field BYOK_FIELDS[] = {
    {"destination", FIELD_STRING, "The RSA key to wrap for: usually another mount's wrapping key.", FIELD_NAME},
    {"source", FIELD_STRING, "The key to export.", FIELD_NAME},
    {"version", FIELD_STRING, VERSION_HELP, FIELD_NAME},
    {"hash", FIELD_STRING, "The hash of the wrapping's OAEP step. The default is SHA256."},
    {0},
};

#define EXPORT_ROUTE "Returns a key's material.", 0, EXPORT_FIELDS, KEY_NAME_FIELDS, .read = export_key
#define BYOK_ROUTE "Returns a key's material, wrapped for import elsewhere.", 0, BYOK_FIELDS, .read = export_for_import

const Route TRANSIT_EXPORT_ROUTES[] = {
    {"export/{type}/{name}", EXPORT_ROUTE},
    {"export/{type}/{name}/{version}", EXPORT_ROUTE},
    {"byok-export/{destination}/{source}", BYOK_ROUTE},
    {"byok-export/{destination}/{source}/{version}", BYOK_ROUTE},
    {0},
};
