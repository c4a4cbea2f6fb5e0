#include "api/namespace.h"

#include <ctype.h>

#include "base/encoding.h"

static const NamespaceId ROOT_ID = {{0}};

static bool same_id(NamespaceId a, NamespaceId b)
{
    return memcmp(a.bytes, b.bytes, sizeof a.bytes) == 0;
}

bool namespace_is(const Namespace *a, const Namespace *b)
{
    return same_id(a->id, b->id);
}

bool namespace_contains(const Namespace *outer, const Namespace *inner)
{
    while (inner != NULL && !namespace_is(outer, inner))
        inner = inner->parent;
    return inner != NULL;
}

const Namespace *namespace_top(const Namespace *ns)
{
    while (ns->parent != NULL)
        ns = ns->parent;
    return ns;
}

int64_t namespace_cell(const Namespace *ns)
{
    return json_get_int(ns->settings, "cell");
}

Result namespace_require_here(const Namespace *ns)
{
    if (ns->stage != NAMESPACE_REMOTE)
        return OK;
    ENSURE(namespace_cell(ns) != 0, ERR_INVALID, "namespace \"%.*s\" is still being imported", STR_ARG(ns->path));
    return FAIL(ERR_INVALID, "namespace \"%.*s\" is served by another cell: ask cell %lld", STR_ARG(ns->path),
                (long long)namespace_cell(ns));
}

bool namespace_id_is_short(NamespaceId id)
{
    for (size_t i = sizeof id.bytes; i-- > 0;) {
        if (i >= NAMESPACE_SHORT_ID_LENGTH ? id.bytes[i] != 0 : !isalnum(id.bytes[i]))
            return false;
    }
    return true;
}

Str namespace_id_format(Arena *arena, NamespaceId id)
{
    if (namespace_id_is_short(id))
        return str_copy(arena, str_bytes(id.bytes, NAMESPACE_SHORT_ID_LENGTH));
    return same_id(id, ROOT_ID) ? STR("root") : hex_encode(arena, str_bytes(id.bytes, sizeof id.bytes));
}

Str namespace_uuid(Arena *arena, const Namespace *ns)
{
    const Str stored = json_get_str(ns->settings, "uuid");
    return stored.len > 0 ? stored : uuid_format(arena, ns->id.bytes);
}

bool namespace_id_parse(Str text, NamespaceId *out)
{
    *out = ROOT_ID;
    if (text.len == NAMESPACE_SHORT_ID_LENGTH) {
        memcpy(out->bytes, text.ptr, text.len);
        return namespace_id_is_short(*out);
    }
    if (text.len != 2 * sizeof out->bytes)
        return str_is(text, "root");
    for (size_t i = 0; i < text.len; i++) {
        const int digit = hex_digit(text.ptr[i]);
        if (digit < 0)
            return false;
        out->bytes[i / 2] = (uint8_t)(out->bytes[i / 2] << 4 | digit);
    }
    return !namespace_id_is_short(*out); /* an id is written in one way only */
}

Str namespace_storage_ref(Arena *arena, const Namespace *ns)
{
    return str_format(arena, "%.*s %.*s", STR_ARG(namespace_id_format(arena, ns->id)),
                      STR_ARG(hex_encode(arena, str_bytes(ns->hash_key, NAME_HASH_KEY_SIZE))));
}

Result namespace_from_storage_ref(Arena *arena, const Namespace *root, Str storage_ref, const Namespace **out)
{
    Namespace *ns = ARENA_NEW(arena, Namespace);
    ENSURE_ALLOCATED(ns);
    Str id;
    Str hash_key;
    ENSURE(str_cut(storage_ref, ' ', &id, &hash_key) && namespace_id_parse(id, &ns->id) &&
               hex_decode(arena, hash_key, &hash_key) && hash_key.len == NAME_HASH_KEY_SIZE,
           ERR_INTERNAL, "a task names no namespace");
    ns->parent = root;
    ns->hash_key = str_data(hash_key);
    *out = namespace_is(ns, root) ? root : ns;
    return OK;
}
