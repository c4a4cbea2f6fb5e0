#include "api/routes/request.h"

#include "api/routes/fields.h"

static const char *const OPERATION_NAMES[] = {
    [OP_READ] = "read", [OP_CREATE] = "create", [OP_UPDATE] = "update", [OP_PATCH] = "patch",   [OP_DELETE] = "delete",
    [OP_LIST] = "list", [OP_SCAN] = "scan",     [OP_HELP] = "help",     [OP_EXISTS] = "exists",
};

const char *operation_name(Operation operation)
{
    return OPERATION_NAMES[operation];
}

bool operation_parse(Str name, Operation *out)
{
    for (size_t i = 0; i < COUNT_OF(OPERATION_NAMES); i++) {
        if (str_is(name, OPERATION_NAMES[i])) {
            *out = (Operation)i;
            return true;
        }
    }
    return false;
}

bool operation_is_listing(Operation operation)
{
    return operation == OP_LIST || operation == OP_SCAN;
}

bool operation_has_body(Operation operation)
{
    return operation == OP_CREATE || operation == OP_UPDATE || operation == OP_PATCH;
}

Str headers_get(Headers headers, const char *name)
{
    const Str wanted = str_of(name);
    for (size_t i = 0; i < headers.count; i++) {
        if (str_eq(headers.items[i].name, wanted))
            return headers.items[i].value;
    }
    return STR_EMPTY;
}

void headers_add(Arena *arena, Headers *headers, Str name, Str value)
{
    Header *items = arena_grow(arena, headers->items, headers->count, &headers->capacity, sizeof *items);
    if (items == NULL)
        return;
    headers->items = items;
    items[headers->count++] = (Header){name, value};
}

Json *response_data(const Request *request, Response *response)
{
    if (response->data == NULL)
        response->data = json_new_object(request->arena);
    return response->data;
}

void response_warn(const Request *request, Response *response, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    strlist_add(request->arena, &response->warnings, str_vformat(request->arena, format, arguments));
    va_end(arguments);
}

bool response_is_empty(const Response *response)
{
    return response->data == NULL && response->warnings.count == 0 && response->login == NULL &&
           response->auth == NULL && response->wrap_info == NULL && response->content_type.len == 0 &&
           response->lease_id.len == 0;
}

size_t request_page_size(const Request *request)
{
    const int64_t limit = field_int(request, "limit", 0);
    return limit > 0 ? (size_t)limit : SIZE_MAX;
}

bool request_shows(const Request *request, Str key)
{
    return request->key_filter == NULL || request->key_filter->shows(request->key_filter, key);
}

size_t request_page_reach(const Request *request)
{
    return request->key_filter == NULL ? request_page_size(request) : SIZE_MAX;
}

StrList request_page(const Request *request, StrList keys)
{
    const size_t size = request_page_size(request);
    StrList page = {0};
    for (size_t at = strlist_first_after(keys, field_str(request, "after")); at < keys.count && page.count < size;
         at++) {
        if (request_shows(request, keys.items[at]))
            strlist_add(request->arena, &page, keys.items[at]);
    }
    return page;
}

Result request_page_of_folder(const Request *request, View view, Str folder, StrList *out)
{
    StrList names;
    const Str after = field_str(request, "after");
    GUARD(request->operation == OP_SCAN ? view_scan_after(view, folder, after, request_page_reach(request), &names)
                                        : view_list(view, folder, &names));
    *out = request_page(request, names);
    return OK;
}

void response_list(const Request *request, Response *response, StrList keys, const Json *key_info)
{
    if (keys.count == 0)
        return;
    json_set_strings(response_data(request, response), "keys", keys);
    if (key_info != NULL)
        json_set(response->data, "key_info", key_info);
}
