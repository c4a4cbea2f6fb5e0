/* An entry is a record named by its path, and the record's document is the entry's data. */
#include "engines/cubbyhole/cubbyhole.h"

static RESULT get_entry(const Request *request, const Json **out)
{
    const Str path = field_str(request, "path");
    *out = NULL;
    return path.len > 0 ? VIEW_GET(request->storage, &JSON_RECORD, path, out) : OK;
}

static RESULT entry_exists(Request *request, bool *out)
{
    const Json *entry = NULL;
    GUARD(get_entry(request, &entry));
    *out = entry != NULL;
    return OK;
}

static RESULT read_entry(Request *request, Response *response)
{
    ENSURE_WRAPPED(request->path.len > 0, ERR_INVALID, "missing path");
    const Json *entry = NULL;
    GUARD(get_entry(request, &entry));
    if (entry != NULL)
        response->data = json_copy_object(request->arena, entry);
    return OK;
}

static RESULT write_entry(Request *request, UNUSED Response *response)
{
    ENSURE_WRAPPED(request->path.len > 0, ERR_INVALID, "missing path");
    ENSURE_WRAPPED(json_count(request->data) > 0, ERR_INVALID, "missing data fields");
    return view_put(request->storage, &JSON_RECORD, request->path, request->data);
}

static RESULT delete_entry(Request *request, UNUSED Response *response)
{
    return request->path.len > 0 ? view_delete(request->storage, &JSON_RECORD, request->path) : OK;
}

static RESULT list_entries(Request *request, Response *response)
{
    StrList keys;
    GUARD(view_list(request->storage, request->path, &keys));
    response_list(request, response, request_page(request, keys), NULL);
    return OK;
}

static const Field PATH_FIELDS[] = {
    {"path", FIELD_STRING, "Where the entry is kept.", FIELD_TRIM_SLASHES},
    {0},
};

static const Route ROUTES[] = {
    {"{path*}", "Keeps data that only this token can reach.", ROUTE_ANY_FIELDS, PATH_FIELDS, .read = read_entry,
     .write = write_entry, .remove = delete_entry, .exists = entry_exists},
    {"{path*}", "Lists this token's entries in a folder.", 0, PATH_FIELDS, PAGE_FIELDS, .list = list_entries},
    {0},
};

const Backend CUBBYHOLE_BACKEND = {
    .help = "A private store for each token, which is destroyed with the token.",
    .tables = (const Route *const[]){ROUTES, NULL},
    .storage_per_token = true,
};
