/* Reading a request's checked fields. */
#include "api/routes/fields.h"

const Field PAGE_FIELDS[] = {
    {"after", FIELD_STRING, "List only the names that sort after this one, which need not exist."},
    {"limit", FIELD_INT, "List at most this many names. 0 or less lists all."},
    {0},
};

const Json *field_get(const Request *request, const char *name)
{
    return json_get(request->fields, name);
}

bool field_has(const Request *request, const char *name)
{
    return field_get(request, name) != NULL;
}

Str field_str(const Request *request, const char *name)
{
    return json_as_str(field_get(request, name));
}

StrList field_strings(const Request *request, const char *name)
{
    return json_as_strings(request->arena, field_get(request, name));
}

bool field_bool(const Request *request, const char *name, bool fallback)
{
    return field_has(request, name) ? json_as_bool(field_get(request, name)) : fallback;
}

int64_t field_int(const Request *request, const char *name, int64_t fallback)
{
    return field_has(request, name) ? json_as_int(field_get(request, name)) : fallback;
}

Duration field_duration(const Request *request, const char *name, Duration fallback)
{
    return field_has(request, name) ? field_int(request, name, 0) * SECOND : fallback;
}

void fields_store(const Request *request, const Field *fields, Json *document)
{
    for (const Field *field = fields; field->name != NULL; field++) {
        const bool is_object = field->type == FIELD_OBJECT || field->type == FIELD_STRING_MAP;
        if (field_has(request, field->name))
            json_set(document, field->name, field_get(request, field->name));
        else if (is_object && request->operation != OP_PATCH && json_get(request->data, field->name) != NULL)
            json_remove(document, str_of(field->name));
    }
}

static const Json *empty_value(Arena *arena, FieldType type)
{
    switch (type) {
    case FIELD_STRING:
        return json_new_str(arena, STR_EMPTY);
    case FIELD_BOOL:
        return json_new_bool(false);
    case FIELD_INT:
    case FIELD_DURATION:
    case FIELD_SIGNED_DURATION:
        return json_new_int(arena, 0);
    case FIELD_STRINGS:
    case FIELD_STRING_LIST:
    case FIELD_INTS:
        return json_new_array(arena);
    case FIELD_OBJECT:
    case FIELD_STRING_MAP:
        return json_new_object(arena);
    default:
        return NULL;
    }
}

void fields_show(Arena *arena, const Field *fields, const Json *document, Json *data)
{
    for (const Field *field = fields; field->name != NULL; field++) {
        const Json *value = json_get(document, field->name);
        json_set(data, field->name, value != NULL ? value : empty_value(arena, field->type));
    }
}
