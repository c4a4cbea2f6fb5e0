/* The handlers, and parts of handlers, that both versions of the engine share. */
#include "engines/kv/secret.h"

RESULT kv_secret_exists(Request *request, bool *out)
{
    const KvSecret *secret = NULL;
    GUARD(kv_secret_get(request, field_str(request, "path"), &secret));
    *out = secret != NULL;
    return OK;
}

RESULT kv_answer_head(Request *request, Response *response)
{
    bool exists = false;
    GUARD(kv_secret_exists(request, &exists));
    response->status = exists ? 200 : 404;
    return OK;
}

RESULT kv_secret_names(const Request *request, Str *folder, StrList *out)
{
    const Str path = field_str(request, "path");
    *folder = path.len > 0 ? str_concat(request->arena, path, STR("/")) : path;
    return request_page_of_folder(request, request->storage, str_concat(request->arena, KV_SECRETS_FOLDER, *folder),
                                  out);
}

void kv_answer_list(const Request *request, Response *response, StrList names, const Json *details)
{
    if (request->operation == OP_SCAN)
        response->data = json_new_object(request->arena);
    response_list(request, response, names, details);
}

RESULT kv_list_secrets(Request *request, Response *response)
{
    Str folder;
    StrList names;
    GUARD(kv_secret_names(request, &folder, &names));
    kv_answer_list(request, response, names, NULL);
    return OK;
}

RESULT kv_nothing_to_patch(Response *response)
{
    response->status = 404;
    response->content_type = STR("application/json");
    return OK;
}
