#include "auth/token_namespace.h"

#include <ctype.h>

#include "api/tenancy/namespace_lookup.h"
#include "auth/token_entry.h"

Str token_add_namespace(Arena *arena, const Namespace *ns, Str text)
{
    if (ns->parent == NULL)
        return text;
    return str_concat(arena, str_concat(arena, text, STR(".")), namespace_id_format(arena, ns->id));
}

static bool split_suffix(Str text, size_t length, NamespaceId *id, Str *rest)
{
    if (text.len <= length || text.ptr[text.len - length - 1] != '.')
        return false;
    *rest = str_slice(text, 0, text.len - length - 1);
    return namespace_id_parse(str_from(text, text.len - length), id);
}

/* A short id looks like the end of many names, such as that of the role in `database/creds/app.server`. So it counts
 * only after a batch token, or after the random part that ends any other token, an accessor or a lease id. */
static bool may_precede_short_id(Str text)
{
    size_t random = 0;
    while (random < text.len && isalnum((unsigned char)text.ptr[text.len - random - 1]))
        random++;
    return random >= TOKEN_RANDOM_LENGTH || str_starts(text, STR(BATCH_TOKEN_PREFIX));
}

NamespaceId token_split_namespace(Str text, Str *rest)
{
    NamespaceId id;
    if (split_suffix(text, (size_t)2 * NAMESPACE_ID_SIZE, &id, rest) ||
        (split_suffix(text, NAMESPACE_SHORT_ID_LENGTH, &id, rest) && may_precede_short_id(*rest)))
        return id;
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
    return namespace_by_id(txn, id, out);
}
