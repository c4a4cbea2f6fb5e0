#include "auth/jwt/role_store.h"

static Str record_name(const Request *request, const RoleKind *kind, Str name)
{
    return str_concat(request->arena, kind->folder, name);
}

Result role_store_get(const Request *request, const RoleKind *kind, Str name, const void **out)
{
    *out = NULL;
    if (name.len == 0 || str_has_byte(name, '/'))
        return OK;
    return view_get(request->storage, &kind->record, record_name(request, kind, name), out);
}

Result role_store_put(const Request *request, const RoleKind *kind, const Json *document)
{
    return view_put(request->storage, &kind->record, record_name(request, kind, field_str(request, "name")), document);
}

Result role_store_delete(const Request *request, const RoleKind *kind)
{
    return view_delete(request->storage, &kind->record, record_name(request, kind, field_str(request, "name")));
}

Result role_store_list(const Request *request, const RoleKind *kind, Response *response)
{
    StrList names;
    GUARD(view_list(request->storage, kind->folder, &names));
    response_list(request, response, request_page(request, names), NULL);
    return OK;
}
