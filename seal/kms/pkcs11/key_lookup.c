/* Finds keys on a token. */
#include "base/encoding.h"
#include "seal/kms/pkcs11/client.h"

#define MAX_ATTRIBUTE_SIZE 2048

const Pkcs11Hash *pkcs11_hash(Str name)
{
    static const Pkcs11Hash HASHES[] = {
        {"sha1", "sha1", CKM_SHA_1, CKG_MGF1_SHA1},          {"sha224", "sha2-224", CKM_SHA224, CKG_MGF1_SHA224},
        {"sha256", "sha2-256", CKM_SHA256, CKG_MGF1_SHA256}, {"sha384", "sha2-384", CKM_SHA384, CKG_MGF1_SHA384},
        {"sha512", "sha2-512", CKM_SHA512, CKG_MGF1_SHA512},
    };
    for (size_t i = 0; i < COUNT_OF(HASHES); i++) {
        if (str_eq_fold(name, str_of(HASHES[i].name)) || str_is(name, HASHES[i].transit_name))
            return &HASHES[i];
    }
    return NULL;
}

Result pkcs11_key_id(Arena *arena, const Json *key, Str *out)
{
    ENSURE(hex_decode(arena, str_without_prefix(json_get_str(key, "id"), STR("0x")), out), ERR_INVALID,
           "the key's ID must be hexadecimal");
    return OK;
}

/* Counts no further than 2. */
static RESULT search(const Pkcs11Session *session, const Json *key, CK_OBJECT_CLASS class, CK_OBJECT_HANDLE *first,
                     CK_ULONG *count)
{
    Str id;
    GUARD(pkcs11_key_id(session->arena, key, &id));
    const Str label = json_get_str(key, "label");
    ENSURE(id.len > 0 || label.len > 0, ERR_INVALID, "a key needs a label or an ID");
    CK_ATTRIBUTE wanted[3] = {{CKA_CLASS, &class, sizeof class}};
    CK_ULONG wanted_count = 1;
    if (id.len > 0)
        wanted[wanted_count++] = (CK_ATTRIBUTE){CKA_ID, (void *)id.ptr, id.len};
    if (label.len > 0)
        wanted[wanted_count++] = (CK_ATTRIBUTE){CKA_LABEL, (void *)label.ptr, label.len};

    CK_OBJECT_HANDLE found[2] = {0};
    GUARD(PKCS11_CALL(session->module, C_FindObjectsInit, session->handle, wanted, wanted_count));
    /* A module may return fewer objects than it has. Only an empty result shows that there are no more. */
    *count = 0;
    for (CK_ULONG more = 1; more > 0 && *count < COUNT_OF(found); *count += more)
        GUARD(PKCS11_CALL(session->module, C_FindObjects, session->handle, found + *count, COUNT_OF(found) - *count,
                          &more));
    *first = found[0];
    return PKCS11_CALL(session->module, C_FindObjectsFinal, session->handle);
}

Result pkcs11_find_key(const Pkcs11Session *session, const Json *key, CK_OBJECT_CLASS half, Pkcs11Key *out)
{
    CK_ULONG count = 0;
    GUARD(search(session, key, CKO_SECRET_KEY, &out->handle, &count));
    if (count == 0)
        GUARD(search(session, key, half, &out->handle, &count));
    ENSURE(count > 0, ERR_INVALID, "the token has no key with that label or ID");
    ENSURE(count == 1, ERR_INVALID, "the token has several keys with that label or ID");
    CK_ATTRIBUTE type = {CKA_KEY_TYPE, &out->type, sizeof out->type};
    return PKCS11_CALL(session->module, C_GetAttributeValue, session->handle, out->handle, &type, 1);
}

Result pkcs11_attribute(const Pkcs11Session *session, Pkcs11Key key, CK_ATTRIBUTE_TYPE type, Str *out)
{
    CK_ATTRIBUTE attribute = {type, ARENA_ARRAY(session->arena, uint8_t, MAX_ATTRIBUTE_SIZE), MAX_ATTRIBUTE_SIZE};
    ENSURE_ALLOCATED(attribute.pValue);
    GUARD(PKCS11_CALL(session->module, C_GetAttributeValue, session->handle, key.handle, &attribute, 1));
    ENSURE(attribute.ulValueLen <= MAX_ATTRIBUTE_SIZE, ERR_INVALID, "the key has an attribute that cannot be read");
    *out = str_bytes(attribute.pValue, attribute.ulValueLen);
    return OK;
}
