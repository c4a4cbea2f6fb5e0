/* Reading a request's checked fields. */
#include "api/fields.h"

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
        if (field_has(request, field->name))
            json_set(document, field->name, field_get(request, field->name));
    }
}
