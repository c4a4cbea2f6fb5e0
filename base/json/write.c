/* JSON values as text. */
#include "base/json/json.h"

#define USUAL_TEXT_SIZE 500

static void write_children(Buf *out, const Json *value)
{
    const bool is_object = value->kind == JSON_OBJECT;
    buf_add_byte(out, is_object ? '{' : '[');
    for (size_t i = 0; i < value->count; i++) {
        if (i > 0)
            buf_add_byte(out, ',');
        if (is_object) {
            json_write_string(out, value->members[i].key);
            buf_add_byte(out, ':');
        }
        json_write(out, is_object ? value->members[i].value : value->items[i]);
    }
    buf_add_byte(out, is_object ? '}' : ']');
}

void json_write(Buf *out, const Json *value)
{
    switch (json_kind(value)) {
    case JSON_NULL:
        buf_add(out, STR("null"));
        break;
    case JSON_BOOL:
        buf_add(out, value->truth ? STR("true") : STR("false"));
        break;
    case JSON_NUMBER:
        buf_add(out, value->text);
        break;
    case JSON_STRING:
        json_write_string(out, value->text);
        break;
    default:
        write_children(out, value);
    }
}

Str json_to_text(Arena *arena, const Json *value)
{
    Buf out = buf_new(arena);
    if (buf_reserve(&out, USUAL_TEXT_SIZE))
        json_write(&out, value);
    return buf_str(&out);
}

size_t json_text_length(const Json *value)
{
    switch (json_kind(value)) {
    case JSON_NULL:
        return strlen("null");
    case JSON_BOOL:
        return strlen(value->truth ? "true" : "false");
    case JSON_NUMBER:
        return value->text.len;
    case JSON_STRING:
        return json_string_length(value->text);
    default:
        break;
    }
    size_t length = value->count > 0 ? value->count + 1 : 2; /* brackets and commas */
    JSON_EACH_MEMBER (member, value)
        length += json_string_length(member->key) + 1 + json_text_length(member->value);
    for (size_t i = 0; value->kind == JSON_ARRAY && i < value->count; i++)
        length += json_text_length(value->items[i]);
    return length;
}
