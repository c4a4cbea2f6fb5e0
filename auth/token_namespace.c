#include "auth/token_namespace.h"

Str token_add_namespace(Arena *arena, const Namespace *ns, Str text)
{
    if (ns->parent == NULL)
        return text;
    return str_concat(arena, str_concat(arena, text, STR(".")), namespace_id_format(arena, ns->id));
}

NamespaceId token_split_namespace(Str text, Str *rest)
{
    const size_t digits = (size_t)2 * NAMESPACE_ID_SIZE;
    NamespaceId id;
    if (text.len > digits && text.ptr[text.len - digits - 1] == '.' &&
        namespace_id_parse(str_from(text, text.len - digits), &id)) {
        *rest = str_slice(text, 0, text.len - digits - 1);
        return id;
    }
    *rest = text;
    return (NamespaceId){0};
}

bool token_is_of_namespace(Str text, const Namespace *ns)
{
    const NamespaceId id = token_split_namespace(text, &text);
    return memcmp(id.bytes, ns->id.bytes, sizeof(id.bytes)) == 0;
}

Result token_namespace(Txn *txn, const Namespace *near, NamespaceId id, const Namespace **out)
{
    for (*out = near; *out != NULL; *out = (*out)->parent) {
        if (memcmp((*out)->id.bytes, id.bytes, sizeof(id.bytes)) == 0)
            return OK;
    }
    return txn_host(txn)->namespace_by_id(txn, id, out);
}
