#include "api/request.h"

#include "api/fields.h"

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

StrList request_page(const Request *request, StrList keys)
{
    const Str after = field_str(request, "after");
    const int64_t limit = field_int(request, "limit", 0);
    const KeyFilter *filter = request->key_filter;
    StrList page = {0};
    STRLIST_EACH (key, keys) {
        if ((limit <= 0 || page.count < (uint64_t)limit) && str_compare(*key, after) > 0 &&
            (filter == NULL || filter->shows(filter, *key)))
            strlist_add(request->arena, &page, *key);
    }
    return page;
}

void response_list(const Request *request, Response *response, StrList keys, const Json *key_info)
{
    if (keys.count == 0)
        return;
    json_set_strings(response_data(request, response), "keys", keys);
    if (key_info != NULL)
        json_set(response->data, "key_info", key_info);
}
